#!/bin/sh
# Installs a copy of this folder in a temporary place, and runs its tests there.
# PYTHON names an interpreter that has adaptens, hatchling and pytest. Arguments go to pytest.
set -eu
python=$("${PYTHON:-python}" -c "import sys; print(sys.executable)")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R "$(dirname "$0")" "$work/source"
cd "$work/source"
"$python" -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation \
    --target "$work/site" .
rm -r adaptens_example # so that the tests can only find the installed one
PYTHONPATH="$work/site${PYTHONPATH:+:$PYTHONPATH}" "$python" -m pytest "$@"
