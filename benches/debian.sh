# shellcheck shell=bash
# Functions that unpack Debian's packages in a folder, which needs no root and changes nothing
# else. The folder may be moved afterwards.

# unpack TREE ARCHITECTURE PACKAGE...
# The packages and what they depend on. For this machine's architecture, that leaves out what is
# installed. A PACKAGE that ends in "/alone" comes without its dependencies.
unpack() (
    set -euo pipefail
    tree=$1 architecture=$2
    shift 2
    echo "== Unpacking ${*%/alone} for $architecture in $tree"
    mkdir -p "$tree"
    scratch=$(mktemp -d "$tree.XXXXXX")
    trap 'rm -rf "$scratch"' EXIT
    cd "$scratch"
    mkdir -p lists/partial
    apt=(apt-get -qq -o "Dir::State::Lists=$scratch/lists" -o "Dir::Cache=$scratch"
        -o APT::Sandbox::User="$(id -un)" -o Debug::NoLocking=1)
    if [ "$architecture" != "$(dpkg --print-architecture)" ]; then
        touch status
        apt+=(-o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
            -o "Dir::State::status=$scratch/status")
    fi
    whole=() alone=()
    for package; do
        if [[ $package == */alone ]]; then alone+=("${package%/alone}"); else whole+=("$package"); fi
    done
    "${apt[@]}" update
    "${apt[@]}" install --simulate --no-install-recommends "${whole[@]}" |
        awk '/^Inst/ { print $2 }' | xargs "${apt[@]}" download "${alone[@]}"
    for package in *.deb; do dpkg -x "$package" "$tree"; done
)

# wrap FOLDER PROGRAM [ARGUMENT]
# Writes FOLDER/bin/PROGRAM, which runs the one in FOLDER/unpacked with the libraries there, if it
# is there. In the argument, $tree is that folder.
wrap() {
    [ -x "$1/unpacked/usr/bin/$2" ] || return 0
    local libraries
    libraries=lib/$(uname -m)-linux-gnu
    mkdir -p "$1/bin"
    cat >"$1/bin/$2" <<END
#!/bin/sh
tree=\${0%/bin/*}/unpacked
export LD_LIBRARY_PATH="\$tree/usr/$libraries:\$tree/$libraries:\$tree/usr/lib"
exec "\$tree/usr/bin/$2" ${3:+\"$3\"} "\$@"
END
    chmod +x "$1/bin/$2"
}
