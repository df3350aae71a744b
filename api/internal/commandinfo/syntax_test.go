package commandinfo

import (
	"strings"
	"testing"
)

// outline shows a tree: (block), {choice}, ? for optional and + for multiple.
func outline(args []argument) string {
	var parts []string
	for _, a := range args {
		text := a.token + map[string]string{"string": ":" + a.name, "block": "(" + outline(a.parts) + ")", "oneof": "{" + outline(a.parts) + "}"}[a.kind]
		parts = append(parts, text+strings.NewReplacer("optional", "?", "multiple_token", "+", "multiple", "+").Replace(strings.Join(a.flags(), "")))
	}
	return strings.Join(parts, " ")
}

func TestSyntaxBecomesArguments(t *testing.T) {
	for syntax, want := range map[string]string{
		"":                                       "",
		"key [key ...] timeout":                  ":key+ :timeout",
		"key field value [field value ...]":      ":key (:field :value)+",
		"[section [section ...]]":                ":section?+",
		"key [NX | XX] [EX seconds | KEEPTTL]":   ":key {NX XX}? {EX:seconds KEEPTTL}?",
		"key <MIN | MAX> [LIMIT offset count]":   ":key {MIN MAX} LIMIT(:offset :count)?",
		"key [GET pattern [GET pattern ...]]":    ":key GET:pattern?++",
		"key [WEIGHTS weight [weight ...]]":      ":key WEIGHTS:weight?+",
		"key bit [start [end [BYTE | BIT]]]":     ":key :bit (:start (:end {BYTE BIT}?)?)?",
		"[FILTERBY <ACLCAT name | PATTERN pat>]": "FILTERBY{ACLCAT:name PATTERN:pat}?",
	} {
		if got := outline(parseSyntax(syntax)); got != want {
			t.Errorf("%q gives %q, want %q", syntax, got, want)
		}
	}
}
