# Sourced by the scripts: make and activate the checkout's .venv, and install into it.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=$root/.venv

fail() {
    echo "$(basename "$0"): $*" >&2
    exit 1
}

find_python() {
    for name in ${PYTHON:-python3 python3.13 python3.12 python3.11 python}; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    fail "Python 3.11 or later is needed. Install it, or name it: PYTHON=/path/to/python $0"
}

# Install with pip, unless these arguments and the projects' metadata are as they were last time.
install() {
    local stamp=$venv/installed-$1 wanted
    shift
    wanted=$({ echo "$root $*" && cat "$root"/{,plugins/*/}pyproject.toml; } | cksum)
    [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || return 0
    echo "Installing into $venv. This takes a minute or two, once." >&2
    (cd "$root" && python -m pip install --quiet --disable-pip-version-check "$@")
    echo "$wanted" >"$stamp"
}

# The first line of pip's script names the environment: it is stale in a checkout that was moved.
if ! { [ -x "$venv/bin/python" ] && grep -qsF "$venv/" "$venv/bin/pip"; }; then
    base=$(find_python)
    "$base" -m venv --clear "$venv" ||
        fail "cannot make $venv. On Debian and Ubuntu, install python3-venv."
fi
export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
