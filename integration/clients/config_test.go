package clients

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// watch reports each update as text. The watcher stalls until that is received.
func watch(t *testing.T, config *client.Config, prefix string) <-chan string {
	updates, done := make(chan string), make(chan error, 1)
	go func() {
		done <- config.Watch(t.Context(), prefix, func(u client.Update) error {
			var words []string
			if u.Reset {
				words = append(words, "reset")
			}
			for _, c := range u.Changes {
				switch {
				case c.Expired:
					words = append(words, c.Path+" expired")
				case c.Deleted:
					words = append(words, c.Path+" deleted")
				default:
					words = append(words, c.Path+"="+c.Value)
				}
			}
			select {
			case updates <- strings.Join(words, " "):
			case <-t.Context().Done():
			}
			return nil
		})
	}()
	t.Cleanup(func() { wantError(t, receive(t, done), context.Canceled) })
	return updates
}

func wantUpdate(t *testing.T, updates <-chan string, want string) {
	t.Helper()
	if got := receive(t, updates); got != want {
		t.Fatalf("got update %.200q, want %.200q", got, want)
	}
}

func set(t *testing.T, config *client.Config, path, value string) int64 {
	t.Helper()
	revision, err := config.Set(t.Context(), path, value)
	check(t, err)
	return revision
}

func transaction(t *testing.T, n *cluster.Node, commands ...[]string) {
	t.Helper()
	conn, err := n.Dial()
	check(t, err)
	defer conn.Close()
	_, err = conn.Pipeline(append(append([][]string{{"MULTI"}}, commands...), []string{"EXEC"})...)
	check(t, err)
}

func TestConfigReadsAndWrites(t *testing.T) {
	t.Parallel()
	ctx, config := t.Context(), connect(t, oneNode(t)).Config("app")
	first, err := config.SetIf(ctx, "a", "\xff", 0)
	check(t, err)
	_, err = config.SetIf(ctx, "a", "x", 0)
	wantError(t, err, client.ErrConflict)
	if e, err := config.Get(ctx, "a"); err != nil || e != (client.Entry{Path: "a", Value: "\xff", Revision: first}) {
		t.Fatalf("got %v, %v", e, err)
	}
	check(t, config.Delete(ctx, "a"))
	_, err = config.Get(ctx, "a")
	wantError(t, err, client.ErrNotFound)
	if entries, err := config.ListAt(ctx, "", first); err != nil || len(entries) != 1 {
		t.Fatalf("got %v, %v", entries, err)
	}
}

func TestPagesSplitNeitherAListNorARevision(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	config := connect(t, n).Config("app")
	updates := watch(t, config, "p/")
	wantUpdate(t, updates, "reset")
	var commands [][]string
	var want []string
	for i := range 2000 {
		path := fmt.Sprintf("p/%04d", i)
		commands, want = append(commands, []string{"CFG.SET", "app", path, "v"}), append(want, path+"=v")
	}
	transaction(t, n, append(commands, []string{"CFG.SET", "app", "q", "v"})...)
	wantUpdate(t, updates, strings.Join(want, " "))
	wantUpdate(t, watch(t, config, "p/"), "reset "+strings.Join(want, " "))
}

func TestWatcherListsAgainAfterAGap(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	config := connect(t, n).Config("app")
	set(t, config, "a", "1")
	updates := watch(t, config, "")
	wantUpdate(t, updates, "reset a=1")
	do(t, n, "CFG.SET", "app", "b", "2", "PX", "1")
	wantUpdate(t, updates, "b=2")
	wantUpdate(t, updates, "b expired")
	check(t, config.Delete(t.Context(), "a"))
	wantUpdate(t, updates, "a deleted")

	transaction(t, n, []string{"DEL", "app"}, []string{"CFG.SET", "app", "c", "3"})
	wantUpdate(t, updates, "reset c=3")
	do(t, n, "DEL", "app")
	wantUpdate(t, updates, "reset")
	set(t, config, "d", "4")
	wantUpdate(t, updates, "d=4")

	// Nobody receives, so the watcher falls behind the history.
	do(t, n, "CFG.RETAIN", "app", "2")
	for i := range 20 {
		set(t, config, "d", fmt.Sprint(i))
	}
	for i := 0; ; i++ {
		update := receive(t, updates)
		if strings.HasPrefix(update, "reset d=") {
			break
		}
		if update != fmt.Sprint("d=", i) {
			t.Fatalf("got %q as update %d", update, i)
		}
	}
}
