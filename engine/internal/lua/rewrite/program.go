// Package rewrite turns a parsed chunk into the small part of Lua that
// gopher-lua compiles and runs correctly, in constant time per instruction.
//
// What stays native is control flow, calls, uncaptured locals, addition and
// subtraction. The rest becomes calls of operators that the runtime supplies:
//
//   - Tables, globals, concatenation and comparison go through operators, which
//     meter their work and respect read-only tables.
//   - Every function is compiled alone and closures capture by value. A captured
//     variable that is also assigned lives in a box. So no upvalue is ever open,
//     and it does not matter that gopher-lua closes them at the wrong moments.
//   - Assignments are split until each has one target.
//   - Constants are compiled as placeholders and patched in afterwards, out of
//     reach of gopher-lua's number parser and constant folder.
//   - A node's line is replaced by the index of a Site, which also remembers the
//     variable names that error messages mention.
//
// Compiled functions are immutable and may be shared between goroutines.
package rewrite

import (
	lua "github.com/yuin/gopher-lua"
)

// Op names an operator.
type Op int

// The operators, with their arguments.
const (
	OpIndex        Op = iota // object, key
	OpSetIndex               // object, key, value
	OpMul                    // a, b
	OpDiv                    // a, b
	OpMod                    // a, b
	OpPow                    // a, b
	OpNegate                 // a
	OpLength                 // a
	OpConcat                 // operands...
	OpEqual                  // a, b
	OpLess                   // a, b
	OpLessEqual              // a, b
	OpGreater                // a, b
	OpGreaterEqual           // a, b
	OpTable                  // *Shape, items...
	OpClosure                // *Function, environment, captured values...
	OpArg                    // values...; makes the table "arg"
	OpSpread                 // values...; returns them, and charges for their number
	OpForValue               // value, its role; returns it as a number
	OpConstant               // *Pool, high, low; returns Values[high*PoolRow+low]
	OpCount
)

// Operators holds the runtime's function for each Op.
type Operators [OpCount]*lua.LFunction

// Opaque makes a Go value fit to be a constant. Scripts never see one.
type Opaque struct{}

func (Opaque) String() string { return "opaque" }

// Type implements lua.LValue.
func (Opaque) Type() lua.LValueType { return lua.LTChannel }

// Function is a compiled function. Its closures have the environment as their
// first upvalue, and the captured values after it.
type Function struct {
	Opaque
	Proto *lua.FunctionProto
	Chunk string // the name given to Compile
	Sites []Site // indexed by what gopher-lua takes for a line number
	// Surcharged tells whether any of its instructions has a Surcharge.
	Surcharged bool
}

// FunctionOf returns the Function that owns proto.
func FunctionOf(proto *lua.FunctionProto) *Function {
	fn, _ := proto.Constants[len(proto.Constants)-1].(*Function)
	return fn
}

// Site is a place where something can fail.
type Site struct {
	Line int
	// Operands names the operands in order. For a call they are the function
	// and, if it is a method, its receiver.
	Operands []Name
}

// Operand returns the name of operand i, if it has one.
func (s Site) Operand(i int) Name {
	if i < len(s.Operands) {
		return s.Operands[i]
	}
	return Name{}
}

// Name tells where a value came from. The zero Name is a temporary.
type Name struct {
	Kind string // local, upvalue, global, field or method
	Name string
}

// Shape describes one run of items in a table constructor. A long constructor
// is a chain of calls: each but the last returns a function that takes the next run.
type Shape struct {
	Opaque
	Positional, Keyed int    // how many items the whole constructor has
	HasKey            []bool // for each item of the run: it takes two arguments
	First             int    // the index of the run's first positional item
	Open              bool   // any arguments left over are positional items
	More              bool   // another run follows
}

// PoolRow is the base in which an index into a Pool is written.
const PoolRow = 256

// Pool holds the constants that a function has no room for.
type Pool struct {
	Opaque
	Values []lua.LValue
}
