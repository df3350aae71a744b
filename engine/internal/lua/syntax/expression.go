package syntax

import "github.com/yuin/gopher-lua/ast"

const unaryPrecedence = 8

// precedence tells how tightly a binary operator binds on each side; other
// tokens bind not at all.
func precedence(kind string) (left, right int) {
	switch kind {
	case "or":
		return 1, 1
	case "and":
		return 2, 2
	case "<", ">", "<=", ">=", "==", "~=":
		return 3, 3
	case "..":
		return 5, 4
	case "+", "-":
		return 6, 6
	case "*", "/", "%":
		return 7, 7
	case "^":
		return 10, 9
	}
	return 0, 0
}

func binary(op string, lhs, rhs ast.Expr) ast.Expr {
	switch op {
	case "and", "or":
		return &ast.LogicalOpExpr{Operator: op, Lhs: lhs, Rhs: rhs}
	case "..":
		return &ast.StringConcatOpExpr{Lhs: lhs, Rhs: rhs}
	case "+", "-", "*", "/", "%", "^":
		return &ast.ArithmeticOpExpr{Operator: op, Lhs: lhs, Rhs: rhs}
	}
	return &ast.RelationalOpExpr{Operator: op, Lhs: lhs, Rhs: rhs}
}

func (p *parser) expression() ast.Expr { return p.operation(0) }

func (p *parser) expressions() []ast.Expr {
	list := []ast.Expr{p.expression()}
	for p.accept(",") {
		list = append(list, p.expression())
	}
	return list
}

// ending places a node on the line of the last token read.
func (p *parser) ending(e ast.Expr) ast.Expr { return At(p.lastLine, e) }

// operation parses an expression whose operators bind tighter than floor.
func (p *parser) operation(floor int) ast.Expr {
	p.descend()
	e := p.unary()
	for {
		op := p.tok.kind
		left, right := precedence(op)
		if left <= floor {
			p.depth--
			return e
		}
		p.advance()
		e = p.ending(binary(op, e, p.operation(right)))
	}
}

func (p *parser) unary() ast.Expr {
	switch {
	case p.accept("not"):
		return p.ending(&ast.UnaryNotOpExpr{Expr: p.operation(unaryPrecedence)})
	case p.accept("#"):
		return p.ending(&ast.UnaryLenOpExpr{Expr: p.operation(unaryPrecedence)})
	case p.accept("-"):
		operand := p.operation(unaryPrecedence)
		if n, ok := operand.(*Number); ok {
			return p.ending(&Number{Value: -n.Value})
		}
		return p.ending(&ast.UnaryMinusOpExpr{Expr: operand})
	}
	return p.simple()
}

func (p *parser) simple() ast.Expr {
	var e ast.Expr
	switch p.tok.kind {
	case kindNumber:
		e = &Number{Value: p.tok.number}
	case kindString:
		e = &ast.StringExpr{Value: p.tok.value}
	case "nil":
		e = &ast.NilExpr{}
	case "true":
		e = &ast.TrueExpr{}
	case "false":
		e = &ast.FalseExpr{}
	case "...":
		if !p.scope.fn.Variadic {
			p.reject("cannot use '...' outside a vararg function")
		}
		p.scope.fn.UsesVarargs = true
		e = &ast.Comma3Expr{}
	case "{":
		return p.table()
	case "function":
		p.advance()
		return p.function(p.line)
	default:
		e, _ = p.suffixed()
		return e
	}
	p.advance()
	return p.ending(e)
}

func (p *parser) variable() ast.Expr {
	name := p.name()
	if v := p.resolve(p.scope, name); v != nil {
		return p.ending(&Local{Variable: v})
	}
	return p.ending(&ast.IdentExpr{Value: name})
}

func (p *parser) field(object ast.Expr) ast.Expr {
	return p.ending(&ast.AttrGetExpr{Object: object, Key: &ast.StringExpr{Value: p.name()}})
}

func (p *parser) parenthesized() ast.Expr {
	line := p.line
	if !p.accept("(") {
		p.reject("unexpected symbol")
	}
	e := p.expression()
	p.expectClosing(")", "(", line)
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return e
}

// suffixed parses a name or a parenthesis and the indexings and calls after it.
// The result is bare unless it is all in parentheses.
func (p *parser) suffixed() (e ast.Expr, bare bool) {
	if bare = p.tok.kind == kindName; bare {
		e = p.variable()
	} else {
		e = p.parenthesized()
	}
	for ; ; bare = true {
		switch kind := p.tok.kind; {
		case p.accept("."):
			e = p.field(e)
		case kind == "[":
			e = p.ending(&ast.AttrGetExpr{Object: e, Key: p.subscript()})
		case p.accept(":"):
			e = p.arguments(&ast.FuncCallExpr{Receiver: e, Method: p.name()})
		case kind == "(" || kind == "{" || kind == kindString:
			e = p.arguments(&ast.FuncCallExpr{Func: e})
		default:
			return e, bare
		}
	}
}

func (p *parser) subscript() ast.Expr {
	p.expect("[")
	key := p.expression()
	p.expect("]")
	return key
}

func (p *parser) arguments(call *ast.FuncCallExpr) ast.Expr {
	line := p.line
	switch p.tok.kind {
	case "(":
		if line != p.lastLine {
			p.reject("ambiguous syntax (function call x new statement)")
		}
		if p.advance(); p.tok.kind != ")" {
			call.Args = p.expressions()
		}
		p.expectClosing(")", "(", line)
	case "{", kindString:
		call.Args = []ast.Expr{p.simple()}
	default:
		p.reject("function arguments expected")
	}
	return At(line, call)
}

func (p *parser) table() ast.Expr {
	line := p.line
	table := At(line, &ast.TableExpr{})
	p.expect("{")
	for more := true; more && p.tok.kind != "}"; more = p.accept(",") || p.accept(";") {
		var key ast.Expr
		switch {
		case p.tok.kind == "[":
			key = p.subscript()
			p.expect("=")
		case p.tok.kind == kindName && p.nextIs("="):
			key = &ast.StringExpr{Value: p.name()}
			p.expect("=")
		}
		table.Fields = append(table.Fields, &ast.Field{Key: key, Value: p.expression()})
	}
	p.expectClosing("}", "{", line)
	return table
}
