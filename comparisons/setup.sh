#!/bin/sh
# Make the environment of the comparisons: comparisons/setup.sh [FOLDER]
# torchTT's C++ backend needs a C++ compiler, and takes some minutes to build.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
folder=${1:-$root/.venv-peers}

python3 -m venv "$folder"
pip() { "$folder/bin/python" -m pip "$@"; }
pip install --constraint "$root/comparisons/requirements.txt" torch numpy setuptools wheel ninja
pip install --no-build-isolation --constraint "$root/comparisons/requirements.txt" torchtt
pip install --requirement "$root/comparisons/requirements.txt"
pip install --editable "$root[plot]"
echo "Now run: $folder/bin/python $root/comparisons/run.py"
