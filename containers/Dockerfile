# Build from the repository's root:  docker build -f containers/Dockerfile -t rbmw .
ARG BASE=debian:13.1-slim
FROM ${BASE}

# Forms are compiled at run time, Gmsh links to X11 and OpenGL, and pictures need EGL.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    ca-certificates gcc libc6-dev python3.13 python3.13-dev python3.13-venv \
    libegl1 libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
 && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml requirements.txt README.md LICENSE /opt/rbmw/
COPY forms /opt/rbmw/forms
COPY rbmw /opt/rbmw/rbmw
COPY demos /opt/rbmw/demos

# To build without an index, mount a folder of wheels and pass "--no-index --find-links FOLDER".
ARG PIP_OPTIONS=""
RUN python3.13 -m venv /opt/venv \
 && /opt/venv/bin/pip install -q --no-cache-dir ${PIP_OPTIONS} -r /opt/rbmw/requirements.txt \
 && /opt/venv/bin/pip install -q --no-cache-dir --no-deps --no-build-isolation /opt/rbmw \
 && rm -rf /opt/rbmw/build /opt/rbmw/rbmw.egg-info \
 && useradd --create-home --uid 1000 rbmw \
 && install -d -o rbmw /work

ENV PATH=/opt/venv/bin:$PATH
USER rbmw
WORKDIR /work
CMD ["rbmw", "--help"]
