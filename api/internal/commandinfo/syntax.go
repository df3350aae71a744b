package commandinfo

import (
	"strings"
)

// argument is a node of the tree that COMMAND DOCS gives for a command's syntax.
type argument struct {
	name, kind, token               string
	optional, multiple, repeatToken bool
	parts                           []argument // of a block or a choice

	endless bool // a group that ended in "..."
}

func (a argument) flags() (flags []string) {
	for i, set := range [...]bool{a.optional, a.multiple, a.repeatToken} {
		if set {
			flags = append(flags, [...]string{"optional", "multiple", "multiple_token"}[i])
		}
	}
	return flags
}

// words returns what the argument consists of, without its structure.
func (a argument) words() string {
	text := a.token + " "
	if a.kind == "string" {
		text += a.name + " "
	}
	return strings.TrimLeft(text, " ") + wordsOf(a.parts)
}

func wordsOf(args []argument) (text string) {
	for _, a := range args {
		text += a.words()
	}
	return text
}

// parseSyntax reads the notation of Redis's manual: [optional], <one | other>,
// TOKEN value, and x [x ...] for repetition.
func parseSyntax(syntax string) []argument {
	p := parser(strings.Fields(strings.NewReplacer("[", " [ ", "]", " ] ", "<", " < ", ">", " > ", "|", " | ").Replace(syntax)))
	if len(p) == 0 {
		return nil
	}
	all := p.group()
	if all.kind == "block" && all.token == "" && !all.optional && !all.multiple {
		return all.parts
	}
	return []argument{all}
}

// parser is the words that are left.
type parser []string

// group reads alternatives up to a closing bracket, and past it.
func (p *parser) group() argument {
	var choices, sequence []argument
	endless := false
	for closed := false; !closed && len(*p) > 0; {
		word := (*p)[0]
		switch *p = (*p)[1:]; {
		case word == "]" || word == ">":
			closed = true
		case word == "|":
			choices, sequence = append(choices, block(sequence)), nil
		case word == "...":
			endless = true
		case word == "[" || word == "<":
			inner := p.group()
			inner.optional = inner.optional || word == "["
			sequence = extend(sequence, inner)
		case word == strings.ToUpper(word):
			sequence = append(sequence, argument{name: strings.ToLower(word), kind: "pure-token", token: word})
		default:
			sequence = append(sequence, argument{name: word, kind: "string"})
		}
	}
	a := block(sequence)
	if choices != nil {
		a = argument{name: choices[0].name + "-or-other", kind: "oneof", parts: append(choices, a)}
	}
	a.endless = endless
	return a
}

// extend appends a group. One that repeats what precedes it takes its place.
func extend(sequence []argument, group argument) []argument {
	if !group.endless {
		return append(sequence, group)
	}
	group.multiple, group.repeatToken = true, group.token != "" && group.kind != "pure-token"
	for i := range sequence {
		if wordsOf(sequence[i:]) == group.words() {
			group.optional = sequence[i].optional
			return append(sequence[:i], group)
		}
	}
	return append(sequence, group)
}

// block makes one argument of a sequence, and joins a leading token to what follows.
func block(sequence []argument) argument {
	switch {
	case len(sequence) == 0:
		return argument{name: "nothing", kind: "block"}
	case len(sequence) == 1:
		return sequence[0]
	}
	if first, next := sequence[0], sequence[1]; first.kind == "pure-token" && !first.optional && next.token == "" && !next.optional {
		a := block(sequence[1:])
		a.token = first.token
		return a
	}
	return argument{name: sequence[0].name + "-block", kind: "block", parts: sequence}
}
