// Package syntax parses Lua 5.1 into gopher-lua's syntax tree.
//
// It stands in for gopher-lua's parser, which reserves goto, cannot tell
// "local f = function" from "local function f", nests without limit and words
// its errors differently. Names are resolved while parsing, so the tree has
// nodes of its own wherever a local variable appears; an ast.IdentExpr is always
// a global. A node's line is the one that Lua reports when the node fails.
package syntax

import (
	"fmt"

	"github.com/yuin/gopher-lua/ast"
)

// Limits on a chunk. The first three are Lua's; the others keep compiling
// within a fraction of a second.
const (
	maxNesting   = 200
	maxLocals    = 200
	maxCaptures  = 60
	maxTokens    = 250_000
	maxFunctions = 5000

	// MaxSource is the length in bytes of the longest chunk.
	MaxSource = 16 << 20
)

// Error is a fault in a chunk's text.
type Error struct {
	Line    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("%d: %s", e.Line, e.Message) }

// Variable is one declaration of a local.
type Variable struct {
	Name     string
	ID       int  // unique in the chunk
	Slot     int  // how many locals of its function are alive where it is declared
	Used     bool // named somewhere
	Captured bool // named in an inner function
	Assigned bool // assigned after its declaration
}

// Local is a use of a local variable.
type Local struct {
	ast.ExprBase
	*Variable
}

// Number is a numeral.
type Number struct {
	ast.ExprBase
	Value float64
}

// Function is a function body, or a whole chunk.
type Function struct {
	ast.ExprBase
	Params      []*Variable
	Variadic    bool
	UsesVarargs bool        // contains "..."
	Arg         *Variable   // the implicit "arg" of a variadic function
	Captures    []*Variable // locals of outer functions named here or further in
	Slots       int         // the most locals alive at once
	Body        []ast.Stmt
}

// Declare is a local statement.
type Declare struct {
	ast.StmtBase
	Vars   []*Variable
	Values []ast.Expr
}

// For is a loop of either kind. A numeric loop has two or three Values.
type For struct {
	ast.StmtBase
	Numeric bool
	Vars    []*Variable
	Values  []ast.Expr
	Body    []ast.Stmt
}

// At sets a node's line and returns the node.
func At[N ast.PositionHolder](line int, node N) N {
	node.SetLine(line)
	return node
}
