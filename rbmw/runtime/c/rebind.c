/* Make the library that holds `inside` call `routine` for `name`. Returns 1 if it will. */
#include "shared.h"

#include <dlfcn.h>
#include <link.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>

int rebind(void *inside, const char *name, void *routine) {
  Dl_info found;
  struct link_map *library;
  if (!dladdr1(inside, &found, (void **)&library, RTLD_DL_LINKMAP)) return 0;
  uintptr_t table[DT_NUM] = {0};
  for (const Elf64_Dyn *entry = library->l_ld; entry->d_tag != DT_NULL; entry++)
    if (entry->d_tag < DT_NUM) table[entry->d_tag] = entry->d_un.d_ptr;
  const Elf64_Rela *slots = (void *)table[DT_JMPREL];
  const Elf64_Sym *symbols = (void *)table[DT_SYMTAB];
  for (size_t i = 0; i < table[DT_PLTRELSZ] / sizeof *slots; i++) {
    if (strcmp((char *)table[DT_STRTAB] + symbols[ELF64_R_SYM(slots[i].r_info)].st_name, name)) continue;
    const uintptr_t slot = library->l_addr + slots[i].r_offset;
    if (mprotect((void *)(slot & ~4095ul), 4096, PROT_READ | PROT_WRITE)) return 0;
    *(void **)slot = routine;
    return 1;
  }
  return 0;
}
