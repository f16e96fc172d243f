# Sourced by install-petsc: build PETSc against MPICH. That takes about 9 minutes on two cores.

# petsc and petsc4py must share a minor version, and are linked against this MPI.
petsc=$minor.2 petsc4py=$minor.1 mpich=5.0.2

apt_install() {
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo -n)
    { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$1"; } ||
        fail "BLAS and LAPACK are missing. Install $1 (Fedora: lapack-devel), and run this again."
}

has_blas() {
    local libraries
    libraries=$(ldconfig -p)
    [[ $libraries == *"libblas.$1 "* && $libraries == *"liblapack.$1 "* ]]
}

wheels=$cache/petsc$petsc-petsc4py$petsc4py-mpich$mpich-$platform
mkdir -p "$wheels"
site=$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')

# Running needs the libraries; building needs their unversioned names too.
if cached petsc && cached petsc4py; then blas=so.3; else blas=so; fi
has_blas $blas || apt_install libopenblas-dev
pip install -q "${build_tools[@]}" patchelf "mpich==$mpich" "mpi4py==$mpi4py"

if ! cached petsc; then
    PETSC_CONFIGURE_OPTIONS="--with-fc=0 --with-cxx=0 --with-cudac=0 --with-debugging=0 --with-x=0 --with-make-load=100 COPTFLAGS=-O2" \
        build "petsc==$petsc"
fi
pip install -q --no-deps --force-reinstall "$wheels"/petsc-*.whl
# The wheels name the environment that built them, which may be another one, or gone.
patchelf --set-rpath "$prefix/lib" "$site/petsc/lib/libpetsc.so.${petsc%.*}"

if ! cached petsc4py; then
    # One huge generated file of thin wrappers: optimising it takes ten times as long.
    CFLAGS="-O0 -g0" build "petsc4py==$petsc4py"
fi
pip install -q --no-deps --force-reinstall "$wheels"/petsc4py-*.whl
patchelf --set-rpath "$site/petsc/lib:$prefix/lib" "$site"/petsc4py/lib/PETSc.*.so
printf 'PETSC_DIR = %s\nPETSC_ARCH =\n' "$site/petsc" >"$site/petsc4py/lib/petsc.cfg"
