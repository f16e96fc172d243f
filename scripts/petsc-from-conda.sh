# Sourced by install-petsc: take the libraries from conda-forge, and build only their bindings.

engine=$cache/conda-petsc$minor-$(uname -m)
wheels=$engine/wheels-$platform
pip install -q "${build_tools[@]}" patchelf
if [ ! -e "$engine/complete" ]; then
    echo "Fetching PETSc, SLEPc and MPI from conda-forge, once."
    rm -rf "$engine"
    "$manager" create --quiet --yes --prefix "$engine" --override-channels --channel conda-forge \
        "petsc=$minor.*=*real*" "slepc=$minor.*=*real*" openmpi ||
        fail "$manager could not fetch PETSc. To build it instead, run: $0 --from-source"
    # Shared memory only: probing for networks slows every start, and is noisy in a container.
    printf 'pml = ob1\nbtl = self,sm\n' >>"$engine/etc/openmpi-mca-params.conf"
    # Python loads the system's OpenSSL first, which may be too old for these, so they name their
    # own by its path. They are replaced, as a change in place would reach conda's cache too.
    for library in $(find "$engine/lib" -type f -name 'libs2n.so*' -o -type f -name 'libaws-*.so*'); do
        patchelf --replace-needed libcrypto.so.3 "$engine/lib/libcrypto.so.3" \
            --output "$library.new" "$library"
        mv "$library.new" "$library"
    done
    touch "$engine/complete"
fi
mkdir -p "$wheels"

# The bindings are huge generated files of thin wrappers: optimising takes ten times as long.
export PETSC_DIR=$engine SLEPC_DIR=$engine MPICC=$engine/bin/mpicc PATH=$PATH:$engine/bin
export OMPI_CC=cc CFLAGS="-O0 -g0"
# Built here, mpi4py loads the same MPI as PETSc, whichever is imported first.
cached mpi4py || build "mpi4py==$mpi4py" &
mpi4py_build=$!
cached petsc4py || build "petsc4py==$minor.*"
wait $mpi4py_build
pip install -q --no-deps --force-reinstall "$wheels"/{mpi4py,petsc4py}-*.whl
cached slepc4py || build "slepc4py==$minor.*"
pip install -q --no-deps --force-reinstall "$wheels"/slepc4py-*.whl

rm -f "$prefix/bin/mpiexec"
cat >"$prefix/bin/mpiexec" <<LAUNCHER
#!/bin/sh
# Open MPI, set to act as MPICH does: it runs in a container, as root; it starts more ranks than
# there are cores; and it leaves each rank free to use threads.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export PRTE_MCA_rmaps_default_mapping_policy="\${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}"
export PRTE_MCA_hwloc_default_binding_policy="\${PRTE_MCA_hwloc_default_binding_policy:-none}"
exec "$engine/bin/mpiexec" "\$@"
LAUNCHER
chmod +x "$prefix/bin/mpiexec"
