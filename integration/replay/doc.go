// Package replay holds logs that released versions of Redoubt applied, with the
// digests they computed. Its tests apply the logs again, and fail at the first
// entry that now has another effect: replicas of two versions would part there.
//
// testdata/level-N is written by the release that introduced feature level N, and
// never by later code. `make record` exports each release, copies this package
// and package record into it, and runs the recorder there. So the files that are
// not tests may use only what every release exports.
//
//	table.txt        the commands, settings, ACL categories, parts and RDB types
//	transcripts.gz   the release's engine/testdata/*.txt
//	random.gz        programs drawn from its engine/testdata/*.gen, and cluster events
//	limits.gz        both sides of each limit
//	prices.gz        what scripts pay, to the step
//	boundaries.gz    limits that take a search, or entries that no client can cause
//	large.gz         limits that take much time or memory to reach
//
// A reply is not state, but a script can store it. So most commands are also
// recorded inside a script that folds the reply into the key "seen" of database 15.
//
//	go test ./integration/replay -run 'Replay/level-1/limits'
package replay
