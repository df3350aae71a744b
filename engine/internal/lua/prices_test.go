package lua

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

func TestOnlyNumeralsThatAreSlowToParseAreDear(t *testing.T) {
	const dearSteps = 2000
	for source, want := range map[string]bool{
		`tonumber("5e-324")`:                               true,
		`tonumber(" -2E+0308 ")`:                           true,
		`tonumber("5e-324\0 apples")`:                      true,
		`tonumber("5e-324 apples")`:                        false,
		`tonumber("3e123abc-1111-2222")`:                   false,
		`tonumber("3e123")`:                                false,
		`tonumber(("1"):rep(25))`:                          false,
		`tonumber(("1"):rep(78))`:                          false,
		`tonumber(("1"):rep(300) .. "x")`:                  false,
		`tonumber("12345678901234567891e-5")`:              false,
		`return "1e-330" + 0`:                              true,
		`cjson.decode("[5e-324]")`:                         true,
		`tonumber(("1"):rep(300))`:                         true,
		`tonumber("12345678901234567891e-99")`:             true,
		`loadstring("return 5e-324, )")`:                   true,
		`loadstring("return 5e-32, )")`:                    false,
		`tonumber("-1.2345678901234567e-05")`:              false,
		`tonumber("1.5e-30")`:                              false,
		`tonumber("550e8400-e29b-41d4-a716-446655440000")`: false,
		`tonumber("a sentence that is no number at all")`:  false,
	} {
		if got := run(newPool(), small, compile(t, source)); got.failed || (got.steps > dearSteps) != want {
			t.Errorf("%s: %+v", source, got)
		}
	}
}

func TestWhatLevel2AddsToARound(t *testing.T) {
	const rounds = 100
	steps := func(limits vm.Limits, body string, rounds int) int64 {
		source := fmt.Sprintf(`local function none() end local function wide(x) if x then local %s end end
			for i = 1, %d do %s end`, names(100), rounds, body)
		got := run(newPool(), limits, compile(t, source))
		if got.failed {
			t.Fatalf("%s: %+v", body, got)
		}
		return got.steps
	}
	perRound := func(limits vm.Limits, body string) int64 {
		return (steps(limits, body, 2*rounds) - steps(limits, body, rounds)) / rounds
	}
	level1 := small
	level1.Lender = nil
	for body, want := range map[string]int64{
		`local a, b, c = i, i, none()`:                             0,
		`local ` + names(12):                                       0,
		`local ` + names(100):                                      21,
		`local ` + names(100) + ` = none()`:                        22,
		`local ` + names(100) + ` = ...`:                           22,
		`local ` + names(100) + ` = i` + strings.Repeat(", i", 99): 21,
		`for ` + names(100) + ` in none do end`:                    43, // set to nil twice
		`wide()`:                                                   18,
		boxes(3):                                                   36,
		`local _ = "4503599627370496.5" + 0`:                       30,
		`collectgarbage("step") gcinfo()`:                          0,
	} {
		if got := perRound(small, body) - perRound(level1, body); got != want {
			t.Errorf("%s: %d more steps, want %d", body, got, want)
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
