//go:build interop

package differential

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// TestStreamState compares what the random test cannot, because it is mixed with
// times: all of XINFO STREAM FULL. It does so again after each server has
// restored the other's dump.
func TestStreamState(t *testing.T) {
	templates, redis := loadTemplates(t), startRedis(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if err := redis.Reset(); err != nil {
			t.Fatal(err)
		}
		cluster := enginetest.NewCluster(1, seed)
		cluster.Now = time.Now().UnixMilli()
		ours, theirs := dialStreams(t, cluster), dialStreams(t, redis)
		for _, step := range templates.Generate(rand.New(rand.NewPCG(seed, 0)), redis.Dialect(), *length, "streams") {
			if !slices.Contains(step.Args, "BLOCK") {
				ours.do(step.Args...)
				theirs.do(step.Args...)
			}
		}
		for _, key := range []string{"stream1", "stream2", "stream3"} {
			if string(theirs.do("TYPE", key).Text) != "stream" {
				continue
			}
			agree := func(when, ours, theirs string) {
				if ours != theirs {
					t.Fatalf("-seed %d, %s %s:\nengine: %s\n redis: %s", seed, key, when, ours, theirs)
				}
			}
			agree("as built", ours.describe(key), theirs.describe(key))
			ourDump, theirDump := ours.do("DUMP", key), theirs.do("DUMP", key)
			ours.do("RESTORE", "copy", "0", string(theirDump.Text), "REPLACE")
			agree("from Redis's dump", ours.describe("copy"), theirs.describe(key))
			theirs.do("RESTORE", "copy", "0", string(ourDump.Text), "REPLACE")
			ours.do("RESTORE", "copy", "0", string(ourDump.Text), "REPLACE")
			agree("from our dump", ours.describe("copy"), theirs.describe("copy"))
		}
		_ = theirs.conn.Close()
	}
}

type streamClient struct {
	t    *testing.T
	conn enginetest.Conn
	// masked matches what may differ: times, the shape of Redis's radix tree,
	// and what Redis 7.0 lacks.
	masked *regexp.Regexp
}

func dialStreams(t *testing.T, server enginetest.Server) streamClient {
	conn, err := server.Dial()
	if err != nil {
		t.Fatal(err)
	}
	return streamClient{t, conn, regexp.MustCompile(`:\d{13}\b| "(radix-tree-nodes|active-time)" :-?\d+`)}
}

func (c streamClient) do(args ...string) resp.Value {
	reply, err := enginetest.Do(c.conn, args...)
	if err != nil || args[0] == "RESTORE" && reply.Kind == '-' {
		c.t.Fatalf("%.200s: %v %s", enginetest.FormatCommand(args), err, reply.Text)
	}
	return reply
}

func (c streamClient) describe(key string) string {
	return c.masked.ReplaceAllString(enginetest.Format(c.do("XINFO", "STREAM", key, "FULL", "COUNT", "0")), "")
}
