package lua

import (
	"fmt"
	"strings"
	"testing"
)

func TestOnlyNumeralsThatAreSlowToParseAreDear(t *testing.T) {
	const dearSteps = 2000
	for source, want := range map[string]bool{
		`tonumber("5e-324")`:                                 true,
		`tonumber(" -2E+0308 apples")`:                       true,
		`return "1e-330" + 0`:                                true,
		`cjson.decode("[5e-324]")`:                           true,
		fmt.Sprintf(`tonumber(%q)`, strings.Repeat("1", 30)): true,
		`tonumber("1.5e-30")`:                                false,
		`tonumber("550e8400-e29b-41d4-a716-446655440000")`:   false,
		`tonumber("a sentence that is no number at all")`:    false,
	} {
		if got := run(newPool(), small, compile(t, source)); got.failed || (got.steps > dearSteps) != want {
			t.Errorf("%s: %+v", source, got)
		}
	}
}

// The figures are those of the release that had only feature level 1.
func TestCostsWithoutALender(t *testing.T) {
	limits := small
	limits.Lender = nil
	for source, want := range map[string]outcome{
		`local s=("x"):rep(300).."" for i=1,100 do s=s:rep(1).."y" end return gcinfo()`: {text: "38", steps: 5289, bytes: 39606},
	} {
		if got := run(newPool(), limits, compile(t, source)); got != want {
			t.Errorf("%s\n got %+v\nwant %+v", source, got, want)
		}
	}
}
