package rewrite

import (
	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

// maxShortString is the length of the longest string that is compared unmetered.
const maxShortString = 128

// isOpen reports whether e yields any number of values when it ends a list.
func isOpen(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		return !e.AdjustRet
	case *ast.Comma3Expr:
		return !e.AdjustRet
	}
	return false
}

func isNumeral(e ast.Expr) bool {
	_, ok := e.(*syntax.Number)
	return ok
}

// isSmall reports whether comparing anything with e for equality is quick.
func isSmall(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.StringExpr:
		return len(e.Value) <= maxShortString
	case *syntax.Number, *ast.NilExpr, *ast.TrueExpr, *ast.FalseExpr:
		return true
	}
	return false
}

func (r *rewriter) text(s string) ast.Expr { return r.constant(lua.LString(s)) }

// list rewrites expressions of which the last keeps all its values.
func (r *rewriter) list(exprs []ast.Expr) []ast.Expr {
	out := make([]ast.Expr, len(exprs))
	for i, e := range exprs {
		if i == len(exprs)-1 && isOpen(e) {
			out[i] = r.open(e)
		} else {
			out[i] = r.single(e)
		}
	}
	return out
}

// open rewrites a call or "..." for all its values.
func (r *rewriter) open(e ast.Expr) ast.Expr {
	if call, ok := e.(*ast.FuncCallExpr); ok {
		return r.call(call)
	}
	return r.multi(OpSpread, r.site(e.Line()), &ast.Comma3Expr{})
}

// single rewrites e for one value.
func (r *rewriter) single(e ast.Expr) ast.Expr {
	r.descend(e)
	defer func() { r.depth-- }()
	switch e := e.(type) {
	case *syntax.Number:
		return r.constant(lua.LNumber(e.Value))
	case *ast.StringExpr:
		return r.text(e.Value)
	case *ast.Comma3Expr:
		return &ast.Comma3Expr{AdjustRet: true}
	case *syntax.Local:
		return r.place(e.Variable)
	case *ast.IdentExpr:
		return r.op(OpIndex, r.site(e.Line()), ident(envName), r.text(e.Value))
	case *ast.FuncCallExpr:
		call := r.call(e)
		call.AdjustRet = true
		return call
	case *syntax.Function:
		return r.closure(e)
	case *ast.TableExpr:
		return r.table(e)
	}
	return r.operation(e)
}

func (r *rewriter) operation(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.AttrGetExpr:
		return r.apply(OpIndex, e, e.Object, e.Key)
	case *ast.UnaryMinusOpExpr:
		return r.apply(OpNegate, e, e.Expr)
	case *ast.UnaryLenOpExpr:
		return r.apply(OpLength, e, e.Expr)
	case *ast.UnaryNotOpExpr:
		return &ast.UnaryNotOpExpr{Expr: r.single(e.Expr)}
	case *ast.LogicalOpExpr:
		r.branch()
		return &ast.LogicalOpExpr{Operator: e.Operator, Lhs: r.single(e.Lhs), Rhs: r.single(e.Rhs)}
	case *ast.ArithmeticOpExpr:
		return r.arithmetic(e)
	case *ast.RelationalOpExpr:
		return r.comparison(e)
	case *ast.StringConcatOpExpr:
		var operands []ast.Expr
		var rest ast.Expr
		for link := e; link != nil; link, _ = rest.(*ast.StringConcatOpExpr) {
			operands, rest = append(operands, link.Lhs), link.Rhs
		}
		return r.apply(OpConcat, e, append(operands, rest)...)
	}
	return syntax.At(0, e) // nil, true or false
}

// apply rewrites e as an operator applied to operands.
func (r *rewriter) apply(op Op, e ast.Expr, operands ...ast.Expr) ast.Expr {
	args := make([]ast.Expr, len(operands))
	for i, operand := range operands {
		args[i] = r.single(operand)
	}
	return r.op(op, r.site(e.Line(), operands...), args...)
}

// arithmetic leaves only sums to gopher-lua. It loses the sign of a zero
// product, and its remainders and powers differ from Lua's.
func (r *rewriter) arithmetic(e *ast.ArithmeticOpExpr) ast.Expr {
	switch e.Operator {
	case "*":
		return r.apply(OpMul, e, e.Lhs, e.Rhs)
	case "/":
		return r.apply(OpDiv, e, e.Lhs, e.Rhs)
	case "%":
		return r.apply(OpMod, e, e.Lhs, e.Rhs)
	case "^":
		return r.apply(OpPow, e, e.Lhs, e.Rhs)
	}
	sum := &ast.ArithmeticOpExpr{Operator: e.Operator, Lhs: r.single(e.Lhs), Rhs: r.single(e.Rhs)}
	return syntax.At(r.site(e.Line(), e.Lhs, e.Rhs), sum)
}

// comparison stays native when a constant operand rules out long strings and
// metamethods.
func (r *rewriter) comparison(e *ast.RelationalOpExpr) ast.Expr {
	equality := e.Operator == "==" || e.Operator == "~="
	if isNumeral(e.Lhs) || isNumeral(e.Rhs) || equality && (isSmall(e.Lhs) || isSmall(e.Rhs)) {
		r.branch()
		native := &ast.RelationalOpExpr{Operator: e.Operator, Lhs: r.single(e.Lhs), Rhs: r.single(e.Rhs)}
		return syntax.At(r.site(e.Line()), native)
	}
	switch e.Operator {
	case "==":
		return r.apply(OpEqual, e, e.Lhs, e.Rhs)
	case "~=":
		return &ast.UnaryNotOpExpr{Expr: r.apply(OpEqual, e, e.Lhs, e.Rhs)}
	case "<":
		return r.apply(OpLess, e, e.Lhs, e.Rhs)
	case "<=":
		return r.apply(OpLessEqual, e, e.Lhs, e.Rhs)
	case ">":
		return r.apply(OpGreater, e, e.Lhs, e.Rhs)
	}
	return r.apply(OpGreaterEqual, e, e.Lhs, e.Rhs)
}

func (r *rewriter) call(e *ast.FuncCallExpr) *ast.FuncCallExpr {
	if e.Func != nil {
		return syntax.At(r.site(e.Line(), e.Func), &ast.FuncCallExpr{Func: r.single(e.Func), Args: r.list(e.Args)})
	}
	r.methods[e.Method] = true
	r.check(len(r.methods) <= maxMethodNames)
	site := r.addSite(Site{e.Line(), []Name{{"method", e.Method}, r.describe(e.Receiver)}})
	return syntax.At(site, &ast.FuncCallExpr{Receiver: r.single(e.Receiver), Method: e.Method, Args: r.list(e.Args)})
}

func (r *rewriter) closure(fn *syntax.Function) ast.Expr {
	args := []ast.Expr{r.constant(compile(fn, r.out.Chunk, r.ops)), ident(envName)}
	for _, v := range fn.Captures {
		args = append(args, r.home(v))
	}
	return r.op(OpClosure, r.site(fn.Line()), args...)
}

// A run of a constructor's items ends once it holds maxRun registers, or
// maxRunUnderTable when the next item is a constructor with runs of its own.
const (
	maxRun           = 32
	maxRunUnderTable = 2
)

func (r *rewriter) table(e *ast.TableExpr) ast.Expr {
	fields := e.Fields
	var tail ast.Expr
	if last := len(fields) - 1; last >= 0 && fields[last].Key == nil && isOpen(fields[last].Value) {
		fields, tail = fields[:last], fields[last].Value
	}
	site := r.site(e.Line())
	first := &Shape{First: 1}
	shape, call := first, r.op(OpTable, site, r.constant(first))
	for _, field := range fields {
		_, nested := field.Value.(*ast.TableExpr)
		if held := len(call.Args) - 1; held >= maxRun || nested && held > maxRunUnderTable {
			shape.More = true
			shape = &Shape{First: first.Positional + 1}
			call = syntax.At(site, &ast.FuncCallExpr{Func: call, Args: []ast.Expr{r.constant(shape)}, AdjustRet: true})
		}
		shape.HasKey = append(shape.HasKey, field.Key != nil)
		if field.Key != nil {
			first.Keyed++
			call.Args = append(call.Args, r.single(field.Key))
		} else {
			first.Positional++
		}
		call.Args = append(call.Args, r.single(field.Value))
	}
	if tail != nil {
		shape.Open = true
		call.Args = append(call.Args, r.open(tail))
	}
	return call
}
