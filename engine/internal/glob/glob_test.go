package glob

import (
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, text string
		want          bool
	}{
		{"h?llo", "hello", true}, {"h*o", "ho", true}, {"h*o", "hox", false},
		{"h[ae]y", "hey", true}, {"h[^e]y", "hey", false}, {"[z-a]", "m", true},
		{`\*`, "*", true}, {`\*`, "a", false}, {`a\`, `a\`, true}, {`[\]]`, "]", true},
		{"[ab", "b", true}, {"[", "[", false}, {"a**", "a", true}, {"*", "", false}, {"", "", true},
		{strings.Repeat("a*", 50) + "b", strings.Repeat("a", 200), false},
		{strings.Repeat("*?", maxStars), strings.Repeat("a", 2000), true}, {strings.Repeat("*?", maxStars+1), strings.Repeat("a", 2000), false},
	} {
		if got := Match(c.pattern, c.text); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.text, got)
		}
	}
	if matched, steps := Bounded("*"+strings.Repeat("a", 100), strings.Repeat("a", 200), 1000); matched || steps != 1001 {
		t.Errorf("with a limit: %v after %d steps", matched, steps)
	}
}

func TestRunsAreQuickSteps(t *testing.T) {
	for _, c := range []struct {
		pattern, text       string
		limit, steps, quick int
	}{
		{"user:*", "user:12345", 100, 11, 8},
		{"user:*", "user:12345", 3, 4, 2},
		{"*:name", "12345:name", 100, 11, 8},
		{"*:name", "12345:name", 4, 5, 2},
		{"*?x", "12345", 100, 10, 0},
	} {
		if _, steps, quick := Measured(c.pattern, c.text, c.limit); steps != c.steps || quick != c.quick {
			t.Errorf("%+v: %d steps, %d quick", c, steps, quick)
		}
	}
}

// Steps are part of a script's price, so comparing in blocks must not change them.
func TestEachByteOfARetryIsAStep(t *testing.T) {
	run := strings.Repeat("a", 100)
	if matched, steps := Bounded("*"+run+"b", run+run+"b", 1<<20); !matched || steps != 1+101*101 {
		t.Errorf("%v after %d steps", matched, steps)
	}
}
