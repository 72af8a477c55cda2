"""The implementation of the public functions, such as `run`, `compare` and `fit`. Import them from `hsbench`."""
