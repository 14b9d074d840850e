# Sourced by the other scripts: installs what is missing and points Python and QGIS at this checkout.
# All state lives under NOISEWISE_HOME, so the checkout and the user's QGIS profile stay as they are.
# With NOISEWISE_CONDA=1 it is conda-forge's newest QGIS, in place of the system's.

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)"
home="${NOISEWISE_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/noisewise-dev}"
if [ -n "${NOISEWISE_CONDA:-}" ]; then
    home="$home/conda-forge"
    qgis_prefix="$home/qgis"
else
    qgis_prefix=/usr
fi
qgis_python="$qgis_prefix/bin/python3" # the one QGIS is built against; PATH may hold another

install_system_packages() {
    local package missing=() as_root=()
    for package in qgis python3-qgis qgis-providers python3-gdal python3-numpy python3-scipy \
        python3-matplotlib python3-venv ca-certificates git poppler-utils; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -eq 0 ] && return
    echo "Installing ${missing[*]}"
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

install_conda_packages() {
    local packages=(qgis scipy matplotlib-base)
    [ "$(cat "$qgis_prefix/installed" 2>/dev/null)" = "${packages[*]}" ] && return
    command -v micromamba >/dev/null || { echo "conda-forge's QGIS needs micromamba on PATH"; exit 1; }
    echo "Installing ${packages[*]} from conda-forge in $qgis_prefix"
    rm -rf "$qgis_prefix" # an interrupted installation
    micromamba create -q -y -r "$home/mamba" -p "$qgis_prefix" --override-channels -c conda-forge "${packages[@]}"
    echo "${packages[*]}" >"$qgis_prefix/installed"
}

# The packages' own scripts say where GDAL, PROJ, Qt and QGIS keep their files.
activate_conda() {
    local script
    export CONDA_PREFIX="$qgis_prefix" PATH="$qgis_prefix/bin:$PATH"
    set +u
    for script in "$qgis_prefix"/etc/conda/activate.d/*.sh; do source "$script"; done
    set -u
    export PYTHONPATH="${PYTHONPATH%:}" # an empty entry would be the working folder
    # Its PROJ has no grids and would download them. The tests need only the geoid, which Debian has.
    export PROJ_NETWORK=OFF
    [ ! -f /usr/share/proj/egm96_15.gtx ] || ln -sf /usr/share/proj/egm96_15.gtx "$qgis_prefix/share/proj/"
}

qgis_versions() {
    if [ -n "${NOISEWISE_CONDA:-}" ]; then
        (cd "$qgis_prefix/conda-meta" && ls {numpy,scipy,qgis}-[0-9]*)
    else
        dpkg-query -W python3-numpy python3-scipy python3-qgis
    fi
}

install_python_packages() {
    local wanted
    wanted="$(cat "$root/requirements-dev.txt"; qgis_versions)"
    [ "$(cat "$venv/installed" 2>/dev/null)" = "$wanted" ] && return
    echo "Preparing the virtual environment in $venv"
    "$qgis_python" -m venv --system-site-packages "$venv"
    # QGIS and GDAL are compiled against their own NumPy, so pip must not replace it.
    PYTHONPATH="$qgis_prefix/share/qgis/python" "$qgis_python" -s - >"$venv/constraints.txt" <<'PYTHON'
import numpy, scipy
from qgis.core import Qgis
print(f"numpy=={numpy.__version__}\nscipy=={scipy.__version__}")
print("pytest-qgis==2.1.0" if Qgis.QGIS_VERSION_INT < 33400 else "")
PYTHON
    "$venv/bin/python" -I -m pip install -q -c "$venv/constraints.txt" -r "$root/requirements-dev.txt"
    echo "$wanted" >"$venv/installed"
}

link_plugin() {
    mkdir -p "$plugins" "$profile/profiles/default/QGIS"
    [ -L "$plugins/noisewise" ] || ln -s "$root" "$plugins/noisewise"
    local settings="$profile/profiles/default/QGIS/QGIS3.ini"
    [ -f "$settings" ] || printf '[PythonPlugins]\nnoisewise=true\nprocessing=true\n' >"$settings"
}

mkdir -p "$home"
checkout="$home/checkout-$(printf %s "$root" | cksum | cut -d' ' -f1)"
plugins="$checkout/plugins"
profile="$checkout/profile"
{
    flock 9
    if [ -n "${NOISEWISE_CONDA:-}" ]; then
        install_conda_packages
        activate_conda
    else
        install_system_packages
    fi
    python_name="$(basename "$(readlink -f "$qgis_python")")"
    venv="$home/venv-$python_name"
    install_python_packages
    link_plugin
} 9>"$home/lock" >&2

export PYTHONPATH="$plugins:$venv/lib/$python_name/site-packages:$qgis_prefix/share/qgis/python/plugins${PYTHONPATH:+:$PYTHONPATH}"
# With a prefix, Python passes over the libraries' own bytecode. Unless it may write more, every start compiles them all.
unset PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX="${PYTHONPYCACHEPREFIX:-$home/bytecode}"
export QGIS_PLUGINPATH="$plugins"
export QGIS_CUSTOM_CONFIG_PATH="$profile"
export QT_QPA_PLATFORM="${QT_QPA_PLATFORM:-offscreen}"
if [ -z "${XDG_RUNTIME_DIR:-}" ]; then
    export XDG_RUNTIME_DIR="$home/runtime"
    install -d -m 700 "$XDG_RUNTIME_DIR"
fi
