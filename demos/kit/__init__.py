"""What the four device demos share: shapes, meshing, mesh motion and tuning."""

DEVICES = (
    "quad_mode_filter",
    "inline_combline_filter",
    "inline_dielectric_filter",
    "combline_diplexer",
)
