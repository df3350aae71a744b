package clients

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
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

// drawnNumber matches a token, a revision or a lease's ID.
var drawnNumber = regexp.MustCompile(`\b\d{16}\b`)

// numbers maps those on the page to the ones that the node drew in their place.
type numbers map[string]string

// learn pairs the numbers that the page shows for the first time with those of the real reply.
func (n numbers) learn(shown, got string) {
	drawn := drawnNumber.FindAllString(got, -1)
	for i, number := range drawnNumber.FindAllString(shown, len(drawn)) {
		if n[number] == "" && !slices.Contains(slices.Collect(maps.Values(n)), drawn[i]) {
			n[number] = drawn[i]
		}
	}
}

func (n numbers) translate(shown string) string {
	return drawnNumber.ReplaceAllStringFunc(shown, func(number string) string { return cmp.Or(n[number], number) })
}

func TestRecipesPage(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/recipes.md")
	check(t, err)
	n, played, drawn := oneNode(t), 0, numbers{}
	conn, err := n.Dial()
	check(t, err)
	defer conn.Close()
	for _, block := range regexp.MustCompile("(?s)```(\\w*)(\n.*?)\n```").FindAllStringSubmatch(string(page), -1) {
		if block[1] == "lua" {
			do(t, n, "FUNCTION", "LOAD", "REPLACE", block[2][1:])
			continue
		}
		for _, step := range strings.Split(block[2], "\n> ")[1:] {
			command, want, _ := strings.Cut(step, "\n")
			reply, err := conn.Do(strings.Fields(drawn.translate(command))...)
			check(t, err)
			got := asRedisCLI(reply)
			drawn.learn(want, got)
			if got != drawn.translate(want) {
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
