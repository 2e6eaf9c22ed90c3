#!/bin/sh
# Checks format and runs the linters on all code. usage: tools/lint.sh BUILD-FOLDER
set -eu

files() {
    git ls-files -z --cached --others --exclude-standard "$@"
}

files '*.c' '*.h' | xargs -0 clang-format --dry-run --Werror
files '*.py' | xargs -0 flake8 --max-line-length 120
files '*.py' ':!tests/' | xargs -0 mypy --strict --cache-dir "$1/mypy"
files '*.sh' .ci/run | xargs -0 shellcheck
# A Node.js that is not Debian's does not look where Debian's eslint has its modules.
files '*.js' | NODE_PATH="/usr/share/nodejs:/usr/lib/nodejs" xargs -0 eslint --format unix --max-warnings 0
files '*.js' | xargs -0 tsc --allowJs --checkJs --noEmit --strict --skipLibCheck --target es2021 \
    --lib es2021,dom,dom.iterable --typeRoots none

# clang-tidy needs the generated headers.
meson compile -C "$1" der_types stored_types >/dev/null
# The analyser explores as many paths as in its own "shallow" mode, which keeps CI within its 15 minutes.
log="$1/clang-tidy.log"
if ! files '*.c' | xargs -0 -n 4 -P "$(nproc)" clang-tidy -p "$1" --quiet \
    --extra-arg=-Xclang --extra-arg=-analyzer-config --extra-arg=-Xclang --extra-arg=max-nodes=75000 >"$log" 2>&1; then
    grep -v 'warnings\? generated' "$log"
    exit 1
fi
echo "lint: clean"
