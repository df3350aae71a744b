// Package differential compares the engine with a real redis-server: on the
// transcripts and random commands of engine/testdata, and on the command table.
// Its tests need the interop build tag. Package enginetest describes the files.
package differential
