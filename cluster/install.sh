#!/usr/bin/env bash
# Installs distsep from the checkout that holds this script into ~/distsep-env, on Debian or Ubuntu.
# The launcher files run it on every node. Its first argument names distsep's extras, such as
# s3 or s3,cvxpy, and may be empty. Further arguments are packages that your oracles need.
set -euo pipefail

# Ray refuses a node whose Python or Ray differs from the head's, even in the patch version.
PYTHON_VERSION=3.11.7
RAY_VERSION=2.61.0

checkout="$(cd "$(dirname "$0")/.." && pwd)"
environment="$HOME/distsep-env"
tools="$HOME/.distsep-tools"

if ! [ -x "$tools/bin/uv" ]; then
    if ! python3 -c "import ensurepip" 2>/dev/null; then
        sudo apt-get -o DPkg::Lock::Timeout=300 update
        sudo apt-get -o DPkg::Lock::Timeout=300 install -y python3-venv
    fi
    python3 -m venv "$tools"
    "$tools/bin/pip" install uv
fi
"$tools/bin/uv" venv --allow-existing --python "$PYTHON_VERSION" "$environment"
"$tools/bin/uv" pip install --python "$environment/bin/python" --compile-bytecode \
    --reinstall-package distsep "$checkout${1:+[$1]}" "ray[default]==$RAY_VERSION" "${@:2}"

# The install has compiled the kernels. One small run shows that they work on this node.
"$environment/bin/distsep" demo --quiet

line='export PATH="$HOME/distsep-env/bin:$PATH"'
grep -qxF "$line" "$HOME/.bashrc" 2>/dev/null || echo "$line" >>"$HOME/.bashrc"
