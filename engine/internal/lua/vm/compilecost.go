package vm

import (
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/syntax"
)

// The most that compiling takes while it lasts. A captured variable costs in every
// function between its declaration and its use, though no token there names it.
const (
	textBytesPerStep  = 2
	textCopies        = 4
	parsedByteSteps   = 2 * callSteps
	parsedByteBytes   = 100
	maxParsedBytes    = 400_000 // after which even the longest tokens' tree is paid for
	workTokenBytes    = 600
	workFunctionBytes = 2 << 10
	workCaptureBytes  = 100
	captureSteps      = 100
	// gopher-lua's buffers for one function.
	compilerBytes = 64 << 10
)

// CompilePaying is Compile for a caller that pays from a budget of its own. Before each
// stage, pay gets the steps that it takes, and the bytes in use until it ends. It may panic.
func CompilePaying(source, name string, pay func(steps, bytes int64)) (*Chunk, error) {
	// Tokens are not counted yet, so every byte could be one.
	parsed, text := min(len(source), maxParsedBytes), len(source)*textCopies
	parsingBytes := int64(text + parsed*parsedByteBytes)
	pay(int64(len(source)/textBytesPerStep+parsed*parsedByteSteps), parsingBytes)
	payForNumeral := func(numeral string) {
		if number.IsSlow(numeral) {
			pay(slowNumeralSteps, parsingBytes)
		}
	}
	return compile(source, name, payForNumeral, func(c syntax.Chunk) {
		steps := c.Tokens*tokenSteps + c.Functions*chunkFunctionSteps + c.Captures*captureSteps
		bytes := c.Tokens*workTokenBytes + c.Functions*workFunctionBytes + c.Captures*workCaptureBytes
		pay(int64(steps), int64(compilerBytes+text+bytes))
	})
}

// Footprint returns about how many bytes c takes, beside the text of its strings. It is
// the same on every machine. Size is a rougher figure, known before compiling.
func (c *Chunk) Footprint() int { return c.main.Footprint() }
