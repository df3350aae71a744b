//go:build interop

package differential

import (
	"flag"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

const testdata = "../../engine/testdata"

var record = flag.Bool("record", false, "write Redis's replies into the transcripts where they have none")

func startRedis(t *testing.T) *enginetest.Remote {
	t.Helper()
	// A fast cron makes Redis's timeouts and expiry about as prompt as ours.
	redis, err := enginetest.Connect(redistest.Start(t, "--hz", "200").Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = redis.Close() })
	return redis
}

func TestTranscripts(t *testing.T) {
	if *record {
		enginetest.RecordTranscripts(t, testdata, startRedis(t))
	} else {
		enginetest.PlayTranscripts(t, testdata, startRedis(t))
	}
}
