package syntax

import (
	"fmt"
	"slices"
)

// Chunk is a parsed source text.
type Chunk struct {
	Main      *Function
	Tokens    int
	Functions int
	Captures  int // of all functions together
}

// Parse parses source. Its errors are of type *Error. The tree refers to source.
// It calls onNumeral before it converts a numeral, which can be slow.
func Parse(source string, onNumeral func(text string)) (chunk Chunk, err error) {
	if len(source) > MaxSource {
		return Chunk{}, &Error{1, fmt.Sprintf("chunk is longer than %d bytes", MaxSource)}
	}
	defer Catch(&err)
	main := &Function{Variadic: true}
	p := parser{lexer: lexer{src: source, line: 1, onNumeral: onNumeral}, scope: &scope{fn: main}, depth: 1}
	p.advance()
	main.Body = p.statements()
	p.expect(kindEOF)
	return Chunk{main, p.tokens, p.functions + 1, p.captures}, nil
}

// Catch turns a panic with an *Error into an error. It must be deferred.
func Catch(err *error) {
	switch fault := recover().(type) {
	case nil:
	case *Error:
		*err = fault
	default:
		panic(fault)
	}
}

type parser struct {
	lexer
	tok       token
	lastLine  int // of the token before tok
	scope     *scope
	depth     int
	variables int
	functions int
	captures  int
}

// scope is a function being parsed.
type scope struct {
	outer *scope
	fn    *Function
	alive []*Variable
	loops int
}

func (p *parser) advance() {
	p.lastLine = p.line
	p.tok = p.scan()
}

// nextIs reports whether the token after the current one is of a kind.
func (p *parser) nextIs(kind string) bool {
	ahead := p.lexer
	return ahead.scan().kind == kind
}

func (p *parser) reject(message string) { p.fail(message, p.tok.text) }

func (p *parser) accept(kind string) bool {
	if p.tok.kind != kind {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(kind string) {
	if !p.accept(kind) {
		p.reject("'" + kind + "' expected")
	}
}

// expectClosing expects the token that ends what opener began on a line.
func (p *parser) expectClosing(kind, opener string, line int) {
	if p.tok.kind != kind && line != p.line {
		p.reject(fmt.Sprintf("'%s' expected (to close '%s' at line %d)", kind, opener, line))
	}
	p.expect(kind)
}

func (p *parser) name() string {
	name := p.tok.text
	p.expect(kindName)
	return name
}

// descend counts a level of nesting; the caller takes it off p.depth again.
func (p *parser) descend() {
	if p.depth++; p.depth > maxNesting {
		p.fail("chunk has too many syntax levels", "")
	}
}

func (p *parser) checkLimit(fn *Function, count, limit int, what string) {
	if count <= limit {
		return
	}
	who := "main function"
	if fn.Line() > 0 {
		who = fmt.Sprintf("function at line %d", fn.Line())
	}
	p.fail(fmt.Sprintf("%s has more than %d %s", who, limit, what), "")
}

// declare brings new locals into scope.
func (p *parser) declare(names ...string) []*Variable {
	s := p.scope
	vars := make([]*Variable, len(names))
	for i, name := range names {
		p.variables++
		vars[i] = &Variable{Name: name, ID: p.variables, Slot: len(s.alive)}
		s.alive = append(s.alive, vars[i])
		p.checkLimit(s.fn, len(s.alive), maxLocals, "local variables")
	}
	s.fn.Slots = max(s.fn.Slots, len(s.alive))
	return vars
}

// resolve returns the local that a name means in s, or nil for a global.
func (p *parser) resolve(s *scope, name string) *Variable {
	if s == nil {
		return nil
	}
	for _, v := range slices.Backward(s.alive) {
		if v.Name == name {
			v.Used = true
			return v
		}
	}
	for _, v := range s.fn.Captures {
		if v.Name == name {
			return v
		}
	}
	v := p.resolve(s.outer, name)
	if v != nil {
		v.Captured = true
		p.captures++
		s.fn.Captures = append(s.fn.Captures, v)
		p.checkLimit(s.fn, len(s.fn.Captures), maxCaptures, "upvalues")
	}
	return v
}

// function parses parameters and a body, after the implicit parameters given.
func (p *parser) function(line int, params ...string) *Function {
	if p.functions++; p.functions > maxFunctions {
		p.fail(fmt.Sprintf("chunk has more than %d functions", maxFunctions), "")
	}
	fn := At(line, &Function{})
	p.scope = &scope{outer: p.scope, fn: fn}
	p.expect("(")
	for more := p.tok.kind != ")"; more; more = !fn.Variadic && p.accept(",") {
		switch {
		case p.tok.kind == kindName:
			params = append(params, p.name())
		case p.accept("..."):
			fn.Variadic = true
		default:
			p.reject("<name> or '...' expected")
		}
	}
	fn.Params = p.declare(params...)
	if fn.Variadic {
		fn.Arg = p.declare("arg")[0]
	}
	p.expect(")")
	fn.Body = p.statements()
	p.expectClosing("end", "function", line)
	p.scope = p.scope.outer
	return fn
}
