//go:build interop

package redistest_test

import (
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/integration/internal/redistest"
)

func TestStartInLoadsWhatStartSaved(t *testing.T) {
	first := redistest.Start(t, "--databases", "2")
	writer := redis.NewClient(&redis.Options{Addr: first.Addr})
	t.Cleanup(func() { _ = writer.Close() })
	if got := writer.ConfigGet(t.Context(), "databases").Val()["databases"]; got != "2" {
		t.Errorf("databases = %q, want the option given", got)
	}
	writer.Set(t.Context(), "k", "v", 0)
	if err := writer.Save(t.Context()).Err(); err != nil {
		t.Fatal(err)
	}

	reader := redis.NewClient(&redis.Options{Addr: redistest.StartIn(t, first.Dir).Addr})
	t.Cleanup(func() { _ = reader.Close() })
	if got, err := reader.Get(t.Context(), "k").Result(); got != "v" {
		t.Errorf("GET k = %q, %v after loading", got, err)
	}
}
