// Package enginetest drives the engine as its server would, plays transcripts
// against it or any RESP server, and draws random commands from templates. Its
// values belong to one goroutine each.
//
// # Transcripts
//
// The files engine/testdata/*.txt hold commands and their replies:
//
//	# A comment.
//	== a section: no data or users, default settings, new RESP2 connections
//	> RPUSH k a "b c\x00" 'd' "x"*100 m{1..200}
//	:204
//	> SMEMBERS s @unordered
//	["a" "b"]
//	other> BLPOP q 0
//	(blocked)
//	> RPUSH q x
//	:1
//	other<
//	["q" "x"]
//	sleep 50
//	close other
//
// A name before > picks a connection, opened on first use; name< reads from it
// without sending. One line follows for each reply or push, or (blocked) or
// (nothing) if there is none. sleep passes milliseconds, real ones on a real
// server. The engine's clock starts in 2023. HELLO 3 switches to RESP3; expect *.
// Arguments are quoted as in redis-cli. "x"*100 is one long argument, and
// m{1..200} is 200 arguments. Replies are written so:
//
//	+OK  -ERR some text  :1  "bulk"  "x"*100  [:1 "a" +OK -"ERR quoted inside"]
//	nil  nil-array                                       RESP2's nulls
//	null  true  false  ,1.5  (123  ="txt:verbatim"       RESP3
//	map["k" :1]  set["a" "b"]  push["message" "c" "m"]   a set has no order
//	*  :*  ,*  $*          anything; any integer, double or bulk string
//	:90..100               an integer in a range
//	"begins"...  -ERR be...  [:1 ...]      only the beginning is given
//
// Marks end a command's line, or a section's to hold for all its commands:
//
//	@unordered   the elements come in any order (those after a SCAN cursor too)
//	@pairs       the same, for a map or a list of pairs
//	@7.2         left out on an older Redis
//	@7.2-errors  on an older Redis, only the code of an error is compared
//	@redoubt     left out on Redis
//
// Redis 7.0 prints doubles with 17 digits; exactly that spelling is accepted from it.
// From 7.2, a full-length double may differ in last digits that keep its value.
//
//	go test ./engine -run Transcripts/lists
//	go test -tags interop ./integration/differential -run Transcripts/lists [-record]
//
// -record writes the real server's replies under the commands that have none.
//
// # Templates
//
// The files engine/testdata/*.gen describe random commands, one template a line.
// All see the pools of common.gen, and may add or replace pools for themselves.
//
//	$end = LEFT | RIGHT                a pool
//	LMOVE $list $list $end $end        each use draws anew
//	ZADD $zset [NX|XX] ($float m<1..200>){1,4} @5
//	ZCOUNT $zset "("$float (@3 +inf | $float)
//	DEL $set#1 ; SADD $set#1 "x"*<60..70>
//
// (a|b) is a choice, [a|b] an optional one, <1..200> an integer. {1,4} repeats
// the word or group before it. Parts without space between them join into one
// argument. Quote ( ) [ ] { } < | $ @ ; to use them as text. A ; separates commands
// that run in a row, and $set#1 is the same draw throughout its template. @5
// weighs a template or a choice; the default is 1. Beside the marks above,
// which hold for all commands of a template, there are:
//
//	@random  depends on chance, time or hash order: never compared with Redis
//	@approx  an integer that depends on the clock, such as a TTL
//	@exact   never mutated; other commands now and then get an argument
//	         dropped, added, swapped or replaced with junk
//	@conn=x  runs on the connection x
//
// Commands may block: a sequence then goes on through another connection. The
// comparison with Redis leaves out commands that set a deadline or block with
// a timeout less than a minute away.
//
//	go test -tags interop ./integration/differential -run Random/lists [-seeds 500] [-seed 1] [-length 300]
package enginetest
