package rewrite

import (
	"github.com/yuin/gopher-lua/ast"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

func (r *rewriter) block(stmts []ast.Stmt) []ast.Stmt {
	var out []ast.Stmt
	for _, s := range stmts {
		r.descend(s)
		if decl, ok := s.(*syntax.Declare); ok {
			out = append(out, r.bind(decl.Vars, r.list(decl.Values))...)
		} else {
			out = append(out, r.statement(s))
		}
		r.depth--
	}
	return out
}

func (r *rewriter) statement(s ast.Stmt) ast.Stmt {
	switch s := s.(type) {
	case *ast.AssignStmt:
		return r.assignment(s)
	case *ast.FuncCallStmt:
		return &ast.FuncCallStmt{Expr: r.single(s.Expr)}
	case *ast.DoBlockStmt:
		return block(r.block(s.Stmts)...)
	case *ast.IfStmt:
		r.branch()
		return &ast.IfStmt{Condition: r.single(s.Condition), Then: r.block(s.Then), Else: r.block(s.Else)}
	case *ast.WhileStmt:
		r.branch()
		test := &ast.IfStmt{Condition: r.single(s.Condition), Then: r.block(s.Stmts), Else: []ast.Stmt{&ast.BreakStmt{}}}
		return &ast.WhileStmt{Condition: &ast.TrueExpr{}, Stmts: r.loopBody(s, []ast.Stmt{test})}
	case *ast.RepeatStmt:
		r.branch()
		return &ast.RepeatStmt{Stmts: r.loopBody(s, r.block(s.Stmts)), Condition: r.single(s.Condition)}
	case *syntax.For:
		r.branch()
		if s.Numeric {
			return r.numericFor(s)
		}
		return r.genericFor(s)
	case *ast.ReturnStmt:
		return r.returning(s)
	}
	return &ast.BreakStmt{}
}

// loopBody starts a body with an instruction that does nothing, because
// gopher-lua misplaces a backward jump that lands on another jump.
func (r *rewriter) loopBody(loop ast.Stmt, body []ast.Stmt) []ast.Stmt {
	return append([]ast.Stmt{block(syntax.At(r.site(loop.Line()), declare([]string{"_"})))}, body...)
}

func (r *rewriter) numericFor(s *syntax.For) ast.Stmt {
	var values [3]ast.Expr
	for i, e := range s.Values {
		values[i] = r.single(e)
		if !isNumeral(e) {
			role := [...]string{"initial value", "limit", "step"}[i]
			values[i] = r.op(OpForValue, r.site(s.Line()), values[i], r.text(role))
		}
	}
	return syntax.At(r.site(s.Line()), &ast.NumberForStmt{
		Name: nameOf(s.Vars[0]), Init: values[0], Limit: values[1], Step: values[2],
		Stmts: append(r.settle(s.Vars), r.block(s.Body)...),
	})
}

// genericFor computes the iterator beforehand: in a loop's own header, gopher-lua
// overlaps the registers of nested calls and leaves missing values unset.
func (r *rewriter) genericFor(s *syntax.For) ast.Stmt {
	names := []string{r.temp(), r.temp(), r.temp()}
	return block(declare(names, r.list(s.Values)...), syntax.At(r.site(s.Line()), &ast.GenericForStmt{
		Names: namesOf(s.Vars), Exprs: []ast.Expr{ident(names[0]), ident(names[1]), ident(names[2])},
		Stmts: r.loopBody(s, append(r.settle(s.Vars), r.block(s.Body)...)),
	}))
}

func (r *rewriter) returning(s *ast.ReturnStmt) ast.Stmt {
	values := r.list(s.Exprs)
	if last := len(values) - 1; last > 0 && isOpen(s.Exprs[last]) {
		// Not a tail call, so the results are copied once more.
		values[last] = r.multi(OpSpread, r.site(s.Line()), values[last])
	}
	return syntax.At(r.site(s.Line()), &ast.ReturnStmt{Exprs: values})
}
