package rewrite

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

// Limits on one function. gopher-lua searches linearly for constants, names and
// foldable operands, and lets jump offsets and label numbers overflow.
const (
	maxDirectConstants = 256
	maxMethodNames     = 300
	maxDepth           = 1000
	maxBranches        = 30_000
	maxJump            = 1<<17 - 1
)

// Names of generated variables. No script can spell them.
const (
	envName   = "(env)"
	spillName = "(spill)"
	// placeholderMark starts the text of a placeholder, and no method's name.
	placeholderMark = "#"
)

// Compile compiles a chunk's main function. Its errors are of type *syntax.Error.
func Compile(main *syntax.Function, chunk string, ops *Operators) (fn *Function, err error) {
	defer syntax.Catch(&err)
	return compile(main, chunk, ops), nil
}

// rewriter rewrites one function.
type rewriter struct {
	source *syntax.Function
	out    *Function
	ops    *Operators

	constants []lua.LValue
	indexes   map[any]int // into constants
	pool      *Pool
	methods   map[string]bool

	line     int // the last one seen, for errors
	depth    int
	branches int
	temps    int
}

func compile(source *syntax.Function, chunk string, ops *Operators) *Function {
	r := rewriter{
		source:  source,
		out:     &Function{Chunk: chunk, Sites: []Site{{Line: max(source.Line(), 1)}}},
		ops:     ops,
		indexes: map[any]int{},
		pool:    &Pool{},
		methods: map[string]bool{},
		line:    max(source.Line(), 1),
	}
	upvalues := []string{envName}
	for _, v := range source.Captures {
		upvalues = append(upvalues, nameOf(v))
	}
	params, body := r.prologue()
	body = append(body, r.block(source.Body)...)
	// Upvalues are numbered as they are met. Dead code that names them all comes
	// first; the jump over it is one instruction.
	mentions := make([]ast.Stmt, len(upvalues))
	for i, name := range upvalues {
		mentions[i] = block(declare([]string{"_"}, ident(name)))
	}
	body = slices.Insert(body, 0, ast.Stmt(&ast.IfStmt{Condition: &ast.FalseExpr{}, Then: mentions}))
	outer, err := lua.Compile([]ast.Stmt{
		declare(upvalues),
		&ast.ReturnStmt{Exprs: []ast.Expr{&ast.FunctionExpr{ParList: params, Stmts: body}}},
	}, "")
	r.check(err == nil)
	r.finish(outer.FunctionPrototypes[0])
	return r.out
}

// prologue returns the parameter list, and statements that move parameters to
// where the body expects them.
func (r *rewriter) prologue() (*ast.ParList, []ast.Stmt) {
	fn := r.source
	params := &ast.ParList{HasVargs: fn.Variadic}
	var body []ast.Stmt
	if fn.Slots > maxRegisterLocals {
		body = append(body, declare([]string{spillName}, &ast.TableExpr{}))
	}
	for i, v := range fn.Params {
		params.Names = append(params.Names, nameOf(v))
		if i == len(fn.Params)-1 && v.Assigned {
			// gopher-lua builds a call's frame over the last parameter when the
			// result is assigned to it. Shadow it with an ordinary local.
			body = append(body, declare([]string{nameOf(v)}, ident(nameOf(v))))
		}
	}
	body = append(body, r.settle(fn.Params)...)
	if fn.Arg != nil && fn.Arg.Used {
		var value ast.Expr = &ast.NilExpr{}
		if !fn.UsesVarargs {
			value = r.op(OpArg, 0, &ast.Comma3Expr{})
		}
		body = append(body, r.bind([]*syntax.Variable{fn.Arg}, []ast.Expr{value})...)
	}
	return params, body
}

// finish patches the constants in, and keeps only what running needs.
func (r *rewriter) finish(proto *lua.FunctionProto) {
	r.check(r.branches == 0 || len(proto.Code) <= maxJump)
	constants := make([]lua.LValue, 0, len(proto.Constants)+1)
	for _, value := range proto.Constants {
		if text, ok := value.(lua.LString); ok && strings.HasPrefix(string(text), placeholderMark) {
			index, _ := strconv.Atoi(string(text[len(placeholderMark):]))
			value = r.constants[index]
		}
		constants = append(constants, value)
	}
	constants = append(constants, r.out)
	proto.Constants = constants
	proto.Code = slices.Clone(proto.Code)
	proto.DbgSourcePositions = slices.Clone(proto.DbgSourcePositions)
	// Any instruction can meet a budget. One without a site borrows the one before.
	for pc, sites := 1, proto.DbgSourcePositions; pc < len(sites); pc++ {
		sites[pc] = cmp.Or(sites[pc], sites[pc-1])
	}
	proto.DbgCalls, proto.DbgLocals, proto.FunctionPrototypes = nil, nil, nil
	proto.IsVarArg &^= lua.VarArgNeedsArg
	r.out.Proto, r.out.Surcharged = proto, hasSurcharge(proto)
}

func (r *rewriter) check(withinLimits bool) {
	if !withinLimits {
		panic(&syntax.Error{Line: r.line, Message: "function or expression too complex"})
	}
}

// descend counts a level of nesting; the caller takes it off r.depth again.
func (r *rewriter) descend(node ast.PositionHolder) {
	r.line = max(r.line, node.Line())
	r.depth++
	r.check(r.depth <= maxDepth)
}

// branch counts a construct that jumps.
func (r *rewriter) branch() {
	r.branches++
	r.check(r.branches <= maxBranches)
}

// site records a place that can fail, and returns the line to give its node.
func (r *rewriter) site(line int, operands ...ast.Expr) int {
	site := Site{Line: line}
	for _, operand := range operands {
		site.Operands = append(site.Operands, r.describe(operand))
	}
	return r.addSite(site)
}

func (r *rewriter) addSite(site Site) int {
	r.out.Sites = append(r.out.Sites, site)
	return len(r.out.Sites) - 1
}

func (r *rewriter) describe(e ast.Expr) Name {
	switch e := e.(type) {
	case *syntax.Local:
		if r.isCapture(e.Variable) {
			return Name{"upvalue", e.Name}
		}
		return Name{"local", e.Name}
	case *ast.IdentExpr:
		return Name{"global", e.Value}
	case *ast.AttrGetExpr:
		if key, ok := e.Key.(*ast.StringExpr); ok {
			return Name{"field", key.Value}
		}
		return Name{"field", "?"}
	}
	return Name{}
}

// placeholder returns an expression that finish turns into value.
func (r *rewriter) placeholder(value lua.LValue) ast.Expr {
	index, ok := r.indexes[identity(value)]
	if !ok {
		index = len(r.constants)
		r.indexes[identity(value)] = index
		r.constants = append(r.constants, value)
	}
	return &ast.StringExpr{Value: placeholderMark + strconv.Itoa(index)}
}

// identity keeps the two zeros apart.
func identity(value lua.LValue) any {
	if n, ok := value.(lua.LNumber); ok {
		return math.Float64bits(float64(n))
	}
	return value
}

// constant returns an expression for value, from the pool if need be.
func (r *rewriter) constant(value lua.LValue) ast.Expr {
	if _, known := r.indexes[identity(value)]; known || len(r.constants) < maxDirectConstants {
		return r.placeholder(value)
	}
	index := len(r.pool.Values)
	r.pool.Values = append(r.pool.Values, value)
	return r.op(OpConstant, 0, r.placeholder(r.pool),
		r.placeholder(lua.LNumber(index/PoolRow)), r.placeholder(lua.LNumber(index%PoolRow)))
}

// op returns a call of an operator, for one result.
func (r *rewriter) op(op Op, site int, args ...ast.Expr) *ast.FuncCallExpr {
	return syntax.At(site, &ast.FuncCallExpr{Func: r.placeholder(r.ops[op]), Args: args, AdjustRet: true})
}

// multi returns a call of an operator, for all its results.
func (r *rewriter) multi(op Op, site int, args ...ast.Expr) *ast.FuncCallExpr {
	call := r.op(op, site, args...)
	call.AdjustRet = false
	return call
}

func ident(name string) ast.Expr { return &ast.IdentExpr{Value: name} }

func block(body ...ast.Stmt) ast.Stmt { return &ast.DoBlockStmt{Stmts: body} }

func declare(names []string, values ...ast.Expr) ast.Stmt {
	return &ast.LocalAssignStmt{Names: names, Exprs: values}
}

func assign(target, value ast.Expr) ast.Stmt {
	return &ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}}
}
