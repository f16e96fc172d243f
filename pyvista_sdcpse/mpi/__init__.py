"""One cloud over the ranks of an MPI communicator. Importing this does not start MPI."""
