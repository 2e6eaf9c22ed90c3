#!/bin/sh
# Installs what is missing for `build`, `test` or `lint`. Away from Debian and Ubuntu it only lists it.
set -eu

# Each line: the purpose, the Debian package, and a command that succeeds if it is there.
# shellcheck disable=SC2016 # the commands are expanded when they run
needs='
build gcc                 command -v cc
build libc6-dev           test -e /usr/include/stdio.h
build meson               command -v meson
build ninja-build         command -v ninja
build pkg-config          command -v pkg-config
build python3             command -v python3
build libssl-dev          pkg-config --atleast-version=3.0 libssl
build libjansson-dev      pkg-config --exists jansson
build libuv1-dev          pkg-config --exists libuv
build libc-ares-dev       pkg-config --exists libcares
build libmicrohttpd-dev   pkg-config --exists libmicrohttpd
build libcurl4-openssl-dev pkg-config --exists libcurl
build libsqlite3-dev      pkg-config --exists sqlite3
build zlib1g-dev          pkg-config --exists zlib
build libqrencode-dev     pkg-config --exists libqrencode
build libpcsclite-dev     pkg-config --exists libpcsclite
test  pcscd               test -x /usr/sbin/pcscd
test  libcmocka-dev       pkg-config --exists cmocka
test  curl                command -v curl
test  libcoap3-bin        command -v coap-client-openssl
test  openssl             command -v openssl
test  tshark              command -v tshark
test  python3-jsonschema  has_module jsonschema
test  chromium            command -v "${EIMLAB_CHROMIUM:-chromium}"
lint  git                 command -v git
lint  clang-format        command -v clang-format
lint  clang-tidy          command -v clang-tidy
lint  flake8              command -v flake8
lint  mypy                command -v mypy
lint  eslint              command -v eslint
lint  node-typescript     command -v tsc
lint  shellcheck          command -v shellcheck
'

has_module() {
    /usr/bin/python3 -c "import $1" || python3 -c "import $1"
}

missing=$(echo "$needs" | while read -r purpose package probe; do
    if [ "$purpose" = build ] || [ "$purpose" = "$1" ]; then
        eval "$probe" >/dev/null 2>&1 </dev/null || printf ' %s' "$package"
    fi
done)

as_root=
[ "$(id -u)" = 0 ] || as_root=sudo

install_missing() {
    if ! command -v apt-get >/dev/null; then
        echo "eimlab: install your system's packages for these (Debian's names), then try again:$missing" >&2
        exit 1
    fi
    if [ -n "$as_root" ] && ! command -v sudo >/dev/null; then
        echo "eimlab: there is no sudo here. As root, run: apt-get install$missing" >&2
        exit 1
    fi
    echo "eimlab: installing with apt-get${as_root:+, through sudo}:$missing" >&2
    $as_root apt-get update -qq
    # shellcheck disable=SC2086 # one word per package
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
}

# Installed, vpcd would listen on every interface whenever pcscd runs. So it is only unpacked, for the tests to load
# inside a network namespace.
unpack_vpcd() {
    folder="$(dirname "$0")/../build-vpcd"
    driver=usr/lib/pcsc/drivers/serial/libifdvpcd.so
    if [ -e "$folder/$driver" ] || [ -e "/$driver" ] || ! command -v apt-get >/dev/null; then
        return
    fi
    echo "eimlab: unpacking vsmartcard-vpcd into build-vpcd, without installing it" >&2
    mkdir -p "$folder"
    cd "$folder"
    rm -f ./*.deb
    if ! apt-get download -qq vsmartcard-vpcd 2>/dev/null; then
        $as_root apt-get update -qq
        apt-get download -qq vsmartcard-vpcd
    fi
    dpkg-deb --extract vsmartcard-vpcd_*.deb .
}

[ -z "$missing" ] || install_missing
[ "$1" != test ] || unpack_vpcd
