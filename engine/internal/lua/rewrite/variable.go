package rewrite

import (
	"slices"
	"strconv"

	"github.com/yuin/gopher-lua/ast"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

// maxRegisterLocals is how many locals get a register. Lua allows 200 locals and
// gopher-lua 200 registers, temporaries included, so the rest spill to a table.
const maxRegisterLocals = 110

func nameOf(v *syntax.Variable) string { return "v" + strconv.Itoa(v.ID) }

func namesOf(vars []*syntax.Variable) []string {
	names := make([]string, len(vars))
	for i, v := range vars {
		names[i] = nameOf(v)
	}
	return names
}

func isBoxed(v *syntax.Variable) bool { return v.Captured && v.Assigned }

func isSpilled(v *syntax.Variable) bool { return v.Slot >= maxRegisterLocals }

func (r *rewriter) isCapture(v *syntax.Variable) bool {
	return v.Captured && slices.Contains(r.source.Captures, v)
}

// element indexes one of gopher-lua's own tables: a box or the spill table.
func element(table ast.Expr, index int) ast.Expr {
	return &ast.AttrGetExpr{Object: table, Key: &ast.NumberExpr{Value: strconv.Itoa(index)}}
}

// home is where v's value is kept, or its box if it has one.
func (r *rewriter) home(v *syntax.Variable) ast.Expr {
	if isSpilled(v) && !r.isCapture(v) {
		return element(ident(spillName), v.Slot-maxRegisterLocals+1)
	}
	return ident(nameOf(v))
}

// place is the expression that reads or assigns v.
func (r *rewriter) place(v *syntax.Variable) ast.Expr {
	if isBoxed(v) {
		return element(r.home(v), 1)
	}
	return r.home(v)
}

// settle moves new variables from the registers named after them to their places.
func (r *rewriter) settle(vars []*syntax.Variable) []ast.Stmt {
	var moves []ast.Stmt
	for _, v := range vars {
		value := ident(nameOf(v))
		if isBoxed(v) {
			value = &ast.TableExpr{Fields: []*ast.Field{{Value: value}}}
		}
		if isBoxed(v) || isSpilled(v) {
			moves = append(moves, assign(r.home(v), value))
		}
	}
	return moves
}

// bind declares vars with values that are already rewritten.
func (r *rewriter) bind(vars []*syntax.Variable, values []ast.Expr) []ast.Stmt {
	stmts := append([]ast.Stmt{declare(namesOf(vars), values...)}, r.settle(vars)...)
	if isSpilled(vars[0]) {
		return []ast.Stmt{block(stmts...)} // gives the registers back
	}
	return stmts
}

func (r *rewriter) temp() string {
	r.temps++
	return "t" + strconv.Itoa(r.temps)
}

// assignment evaluates the targets' tables and keys, then the values, and
// stores from right to left.
func (r *rewriter) assignment(s *ast.AssignStmt) ast.Stmt {
	if len(s.Lhs) == 1 && len(s.Rhs) == 1 && isDirect(s.Rhs[0]) {
		return r.store(s.Lhs[0], s.Line(), r.single)(r.single(s.Rhs[0]))
	}
	var stmts []ast.Stmt
	hold := func(e ast.Expr) ast.Expr {
		name := r.temp()
		stmts = append(stmts, declare([]string{name}, r.single(e)))
		return ident(name)
	}
	temps := make([]string, len(s.Lhs))
	stores := make([]ast.Stmt, len(s.Lhs))
	for i, target := range s.Lhs {
		temps[i] = r.temp()
		stores[i] = r.store(target, s.Line(), hold)(ident(temps[i]))
	}
	slices.Reverse(stores)
	stmts = append(stmts, declare(temps, r.list(s.Rhs)...))
	return block(append(stmts, stores...)...)
}

// isDirect reports whether gopher-lua can compute e straight into a variable.
// It writes the operands of "and" and "or" there too early or not at all, and
// miscounts registers after "...".
func isDirect(e ast.Expr) bool {
	switch e.(type) {
	case *ast.LogicalOpExpr, *ast.Comma3Expr:
		return false
	}
	return true
}

// store rewrites target's operands with operand, and returns a function that
// makes the statement which assigns to it.
func (r *rewriter) store(target ast.Expr, line int, operand func(ast.Expr) ast.Expr) func(value ast.Expr) ast.Stmt {
	var object, key ast.Expr
	var site int
	switch target := target.(type) {
	case *syntax.Local:
		return func(value ast.Expr) ast.Stmt { return assign(r.place(target.Variable), value) }
	case *ast.IdentExpr:
		object, key, site = ident(envName), r.text(target.Value), r.site(line)
	case *ast.AttrGetExpr:
		object, key, site = operand(target.Object), operand(target.Key), r.site(line, target.Object)
	}
	return func(value ast.Expr) ast.Stmt {
		return &ast.FuncCallStmt{Expr: r.op(OpSetIndex, site, object, key, value)}
	}
}
