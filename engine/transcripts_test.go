package engine_test

import (
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

func TestTranscripts(t *testing.T) {
	enginetest.PlayTranscripts(t, "testdata", enginetest.NewCluster(2, 1))
}
