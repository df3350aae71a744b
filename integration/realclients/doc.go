// Package realclients runs other people's client libraries and tools against real
// nodes, with their default settings. It needs the build tag interop and the programs
// that .ci/run installs. It fetches the libraries into bin/realclients.
package realclients
