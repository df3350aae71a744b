// Package differential compares the engine with a real redis-server: on the
// transcripts and random commands of engine/testdata, on the command table,
// and on our snapshots and the DUMP payloads of both.
// Its tests need the interop build tag. Package enginetest describes the files.
package differential
