# Runs every method on the paper's four devices, into results/paper. From the repository's root:
#   mkdir -p results && USER_ID=$(id -u) GROUP_ID=$(id -g) docker compose -f containers/compose.yaml up
# Started again after an interruption, it goes on where it stopped.
services:
  experiments:
    build:
      context: ..
      dockerfile: containers/Dockerfile
    image: rbmw:latest
    user: "${USER_ID:-1000}:${GROUP_ID:-1000}"
    environment:
      HOME: /tmp # compiled forms are cached under it, whoever the user is
    init: true
    volumes:
      - ../results:/work/results
    command: ["python", "/opt/rbmw/demos/reproduce.py", "-o", "results/paper"]
