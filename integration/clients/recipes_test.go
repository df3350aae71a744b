package clients

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// asRedisCLI formats a reply as the prompt of redis-cli does, for up to nine elements.
func asRedisCLI(r cluster.Reply) string {
	switch {
	case r.Kind == ':':
		return "(integer) " + r.Text
	case r.Kind == '$' && !r.Null:
		return strconv.Quote(r.Text)
	case r.Kind != '*' || r.Null:
		return r.String()
	case len(r.Elems) == 0:
		return "(empty array)"
	}
	lines := make([]string, len(r.Elems))
	for i, e := range r.Elems {
		lines[i] = fmt.Sprint(i+1, ") ", strings.ReplaceAll(asRedisCLI(e), "\n", "\n   "))
	}
	return strings.Join(lines, "\n")
}

func TestRecipesPage(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/recipes.md")
	check(t, err)
	n, played := oneNode(t), 0
	for _, block := range regexp.MustCompile("(?s)```(\\w*)(\n.*?)\n```").FindAllStringSubmatch(string(page), -1) {
		if block[1] == "lua" {
			do(t, n, "FUNCTION", "LOAD", "REPLACE", block[2][1:])
			continue
		}
		for _, step := range strings.Split(block[2], "\n> ")[1:] {
			command, want, _ := strings.Cut(step, "\n")
			if got := asRedisCLI(do(t, n, strings.Fields(command)...)); got != want {
				t.Errorf("%s gives\n%s\nand the page says\n%s", command, got, want)
			}
			played++
		}
	}
	if shown := strings.Count(string(page), "\n> "); played != shown || played == 0 {
		t.Fatalf("ran %d of the page's %d commands", played, shown)
	}

	// The page cannot show time passing. Both of these allow 2 at once, and 2 more per 100 ms.
	for _, call := range []func(int) string{
		func(i int) string { return fmt.Sprint("FCALL window_admit 1 brief:window 2 100 ", i) },
		func(int) string { return "FCALL bucket_take 1 brief:bucket 2 50 1" },
	} {
		began, asked, admitted := time.Now(), 0, int64(0)
		check(t, cluster.Eventually(func() error {
			asked++
			if admitted += do(t, n, strings.Fields(call(asked))...).Int(); admitted < 7 {
				return fmt.Errorf("%s admitted %d of %d", call(0), admitted, asked)
			}
			return nil
		}))
		if took := time.Since(began); took < 245*time.Millisecond {
			t.Errorf("%s admitted %d in %v", call(0), admitted, took)
		}
	}
}
