package syntax

import "github.com/yuin/gopher-lua/ast"

func (p *parser) atBlockEnd() bool {
	switch p.tok.kind {
	case "else", "elseif", "end", "until", kindEOF:
		return true
	}
	return false
}

// statements parses up to the end of a block, leaving its locals in scope.
func (p *parser) statements() []ast.Stmt {
	p.descend()
	var list []ast.Stmt
	for last := false; !last && !p.atBlockEnd(); p.accept(";") {
		last = p.tok.kind == "return" || p.tok.kind == "break"
		if p.accept("local") {
			list = append(list, p.local()...)
		} else {
			list = append(list, p.statement())
		}
	}
	p.depth--
	return list
}

// scoped runs parse, then forgets the locals that it declared.
func (p *parser) scoped(parse func()) {
	alive := len(p.scope.alive)
	parse()
	p.scope.alive = p.scope.alive[:alive]
}

func (p *parser) block() (list []ast.Stmt) {
	p.scoped(func() { list = p.statements() })
	return list
}

// loopBody parses from "do" to "end".
func (p *parser) loopBody(opener string, line int) []ast.Stmt {
	p.expect("do")
	p.scope.loops++
	body := p.block()
	p.scope.loops--
	p.expectClosing("end", opener, line)
	return body
}

func (p *parser) statement() ast.Stmt {
	line := p.line
	switch {
	case p.accept("if"):
		return p.conditional(line)
	case p.accept("while"):
		condition := p.expression()
		return At(line, &ast.WhileStmt{Condition: condition, Stmts: p.loopBody("while", line)})
	case p.accept("do"):
		body := p.block()
		p.expectClosing("end", "do", line)
		return At(line, &ast.DoBlockStmt{Stmts: body})
	case p.accept("for"):
		return p.forLoop(line)
	case p.accept("repeat"):
		return p.repeatLoop(line)
	case p.accept("function"):
		return p.definition(line)
	case p.accept("return"):
		if p.atBlockEnd() || p.tok.kind == ";" {
			return At(line, &ast.ReturnStmt{})
		}
		return At(line, &ast.ReturnStmt{Exprs: p.expressions()})
	case p.accept("break"):
		if p.scope.loops == 0 {
			p.reject("no loop to break")
		}
		return At(line, &ast.BreakStmt{})
	}
	return p.callOrAssignment()
}

func (p *parser) conditional(line int) ast.Stmt {
	branch := func() *ast.IfStmt {
		condition := p.expression()
		p.expect("then")
		return At(line, &ast.IfStmt{Condition: condition, Then: p.block()})
	}
	first := branch()
	last := first
	for p.accept("elseif") {
		next := branch()
		last.Else, last = []ast.Stmt{next}, next
	}
	if p.accept("else") {
		last.Else = p.block()
	}
	p.expectClosing("end", "if", line)
	return first
}

func (p *parser) repeatLoop(line int) ast.Stmt {
	loop := At(line, &ast.RepeatStmt{})
	p.scoped(func() {
		p.scope.loops++
		loop.Stmts = p.statements()
		p.scope.loops--
		p.expectClosing("until", "repeat", line)
		loop.Condition = p.expression()
	})
	return loop
}

func (p *parser) names() []string {
	names := []string{p.name()}
	for p.accept(",") {
		names = append(names, p.name())
	}
	return names
}

func (p *parser) forLoop(line int) ast.Stmt {
	loop := At(line, &For{})
	names := p.names()
	switch {
	case len(names) == 1 && p.accept("="):
		loop.Numeric = true
		loop.Values = append(loop.Values, p.expression())
		p.expect(",")
		loop.Values = append(loop.Values, p.expression())
		if p.accept(",") {
			loop.Values = append(loop.Values, p.expression())
		}
	case len(names) == 1 && p.tok.kind != "in":
		p.reject("'=' or 'in' expected")
	default:
		p.expect("in")
		loop.SetLine(p.line)
		loop.Values = p.expressions()
	}
	p.scoped(func() {
		p.declare("", "", "") // the loop's own state
		loop.Vars = p.declare(names...)
		loop.Body = p.loopBody("for", line)
	})
	return loop
}

func (p *parser) local() []ast.Stmt {
	decl := At(p.line, &Declare{})
	if !p.accept("function") {
		names := p.names()
		if p.accept("=") {
			decl.Values = p.expressions()
		}
		decl.Vars = p.declare(names...)
		return []ast.Stmt{decl}
	}
	decl.Vars = p.declare(p.name())
	fn := p.function(p.line)
	if v := decl.Vars[0]; v.Captured {
		// The function names itself, so the variable has to exist first.
		return []ast.Stmt{decl, assign(decl.Line(), []ast.Expr{&Local{Variable: v}}, []ast.Expr{fn})}
	}
	decl.Values = []ast.Expr{fn}
	return []ast.Stmt{decl}
}

// definition parses the rest of "function a.b:c() end".
func (p *parser) definition(line int) ast.Stmt {
	target := p.variable()
	for p.accept(".") {
		target = p.field(target)
	}
	var implicit []string
	if p.accept(":") {
		target, implicit = p.field(target), []string{"self"}
	}
	return assign(line, []ast.Expr{target}, []ast.Expr{p.function(line, implicit...)})
}

func (p *parser) callOrAssignment() ast.Stmt {
	target, bare := p.suffixed()
	if _, isCall := target.(*ast.FuncCallExpr); isCall && bare {
		return At(target.Line(), &ast.FuncCallStmt{Expr: target})
	}
	var targets []ast.Expr
	for {
		if _, isCall := target.(*ast.FuncCallExpr); isCall || !bare {
			p.reject("syntax error")
		}
		targets = append(targets, target)
		if !p.accept(",") {
			break
		}
		target, bare = p.suffixed()
		p.checkLimit(p.scope.fn, len(targets), maxNesting-p.depth, "variables in assignment")
	}
	p.expect("=")
	values := p.expressions()
	return assign(p.lastLine, targets, values)
}

func assign(line int, targets, values []ast.Expr) ast.Stmt {
	for _, target := range targets {
		if local, ok := target.(*Local); ok {
			local.Assigned = true
		}
	}
	return At(line, &ast.AssignStmt{Lhs: targets, Rhs: values})
}
