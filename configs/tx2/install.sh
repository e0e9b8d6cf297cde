#!/bin/bash
# Installs or upgrades Spinhold on a Jetson TX2 with JetPack 4 (Ubuntu 18.04). Run it as root, on the ground.
#   PYTHON=FILE  use this CPython 3.11 instead of downloading one
#   DESTDIR=DIR  a trial: install under DIR, and leave users and services alone
set -euo pipefail
umask 022

UV_VERSION=0.8.22
here=$(cd "$(dirname "$0")" && pwd)
project=$here/../..
root=${DESTDIR:-}
prefix=$root/opt/spinhold

fail() {
    echo "error: $*" >&2
    exit 1
}

# Ubuntu 18.04 stops at Python 3.6. uv fetches a standalone build, and only its musl binary runs there.
download_python() {
    local name=uv-aarch64-unknown-linux-musl
    local url=https://github.com/astral-sh/uv/releases/download/$UV_VERSION/$name.tar.gz
    [ "$(uname -m)" = aarch64 ] || fail "this is not an aarch64 machine; set PYTHON to a CPython 3.11"
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    wget --no-verbose --directory-prefix "$scratch" "$url" "$url.sha256"
    (cd "$scratch" && sha256sum --check $name.tar.gz.sha256 && tar -xzf $name.tar.gz)
    export UV_PYTHON_INSTALL_DIR=$prefix/python
    "$scratch/$name/uv" python install --no-bin cpython-3.11-linux-aarch64-gnu
    PYTHON=$("$scratch/$name/uv" python find --system --managed-python 3.11)
}

install_package() {
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' || fail "$PYTHON is not Python 3.11"
    "$PYTHON" -m venv "$prefix/venv"
    # That list leaves out MAVSDK. Only the simulator needs it, and no build of it loads here.
    "$prefix/venv/bin/pip" install --only-binary :all: --requirement "$project/constraints-tx2.txt"
    "$prefix/venv/bin/pip" install --no-deps "$project"
}

# Into the service's cache, as its user. Kernels of the previous version must not outlive it.
compile_kernels() {
    local cache=$root/var/cache/spinhold as_user=()
    rm -rf "$cache"
    install -d "$cache"
    if [ -z "$root" ]; then
        chown spinhold:spinhold "$cache"
        as_user=(runuser --user spinhold --)
    fi
    (cd / && ${as_user[@]+"${as_user[@]}"} env NUMBA_CACHE_DIR="$cache" "$prefix/venv/bin/spinhold" compile)
}

install_files() {
    install -D -m 644 "$here/spinhold.service" "$root/etc/systemd/system/spinhold.service"
    install -d "$root/etc/spinhold" "$root/etc/udev/rules.d" "$root/usr/local/bin"
    [ -e "$root/etc/spinhold/config.yaml" ] || install -m 644 "$here/config.yaml" "$root/etc/spinhold/"
    [ -e "$root/etc/spinhold/vehicle.yaml" ] ||
        install -m 644 "$project/configs/vehicles/paper.yaml" "$root/etc/spinhold/vehicle.yaml"
    ln -sf "$prefix/venv/bin/spinhold" "$root/usr/local/bin/spinhold"
    echo 'SUBSYSTEM=="usb", ATTR{idVendor}=="152a", ATTR{idProduct}=="84[0-1]?", GROUP="plugdev", MODE="0660"' \
        >"$root/etc/udev/rules.d/65-spinhold-davis.rules"
    echo 'KERNEL=="cpu_dma_latency", GROUP="spinhold", MODE="0660"' >"$root/etc/udev/rules.d/65-spinhold-latency.rules"
}

register_service() {
    id spinhold >/dev/null 2>&1 ||
        useradd --system --user-group --home-dir /var/lib/spinhold --shell /usr/sbin/nologin spinhold
    usermod --append --groups dialout,video,plugdev spinhold
    install -d -o spinhold -g spinhold /var/lib/spinhold
    udevadm control --reload-rules
    udevadm trigger --subsystem-match=usb --subsystem-match=misc
    systemctl daemon-reload
}

if [ -z "$root" ]; then
    [ "$(id -u)" = 0 ] || fail "run this as root"
    ! systemctl is-active --quiet spinhold || fail "Spinhold is running; land, then: systemctl stop spinhold"
fi
[ -n "${PYTHON:-}" ] || download_python
install_package
install_files
[ -n "$root" ] || register_service
compile_kernels
echo "Installed. Edit $root/etc/spinhold/config.yaml and vehicle.yaml, then go on with docs/tx2.md."
