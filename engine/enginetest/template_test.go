package enginetest

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestTemplatesDrawExactlyTheirLanguage(t *testing.T) {
	for line, want := range map[string]string{
		`A (b|c d) [e]`:        "A b, A b e, A c d, A c d e",
		`A "("<1..2> @5`:       "A (1, A (2",
		`A (x y){0,2}`:         "A, A x y, A x y x y",
		`A "x"*<1..2> * 'y'*2`: "A x * yy, A xx * yy",
		`A $p#1 ; B $p#1`:      "A 1 ; B 1, A 2 ; B 2",
		`A k$p{2}`:             "A k1 k1, A k1 k2, A k2 k1, A k2 k2",
		`A ; [B]`:              "A, A ; B",
	} {
		f := &templateFile{pools: map[string]expr{}}
		for _, line := range []string{"$p = @3 1 | 2", line} {
			if err := f.parseLine(line); err != nil {
				t.Fatalf("%s: %v", line, err)
			}
		}
		r, seen := rand.New(rand.NewPCG(1, 0)), map[string]bool{}
		for range 500 {
			var commands []string
			for _, step := range f.templates[0].expand(r) {
				commands = append(commands, strings.Join(step.Args, " "))
			}
			seen[strings.Join(commands, " ; ")] = true
		}
		if got := strings.Join(slices.Sorted(maps.Keys(seen)), ", "); got != want {
			t.Errorf("%s draws %s, want %s", line, got, want)
		}
	}
}

func TestMalformedTemplatesAreRefused(t *testing.T) {
	for _, line := range []string{"A (b", "A b]", "A $none", "A @nomark", "A <2..1>", "A b{", `A "b`, "$p = a @random"} {
		if err := (&templateFile{pools: map[string]expr{}}).parseLine(line); err == nil {
			t.Errorf("%s was accepted", line)
		}
	}
}
