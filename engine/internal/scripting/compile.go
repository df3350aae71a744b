package scripting

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// compiler is vm.Compile, at somebody's expense.
type compiler func(text, name string) (*vm.Chunk, error)

// compilerFor returns a compiler that draws on the command's budgets.
func compilerFor(c *core.Ctx) compiler {
	return func(text, name string) (*vm.Chunk, error) {
		var borrowed int64
		chunk, err := vm.CompilePaying(text, name, func(steps, bytes int64) {
			c.Visit(steps)
			c.Repay(borrowed)
			c.Borrow(bytes)
			borrowed = bytes
		})
		c.Repay(borrowed)
		return chunk, err
	}
}

// sourceFootprint returns what so many bytes of source take once compiled, at the least.
// The text is there twice: as it came, and in the strings of the code.
func sourceFootprint(length int) int64 { return codeOverhead + 2*int64(length) }

// codeFootprint returns the memory that compiled source takes. It counts against
// quota.Shares.Code, where the rougher size counts against the settings.
func codeFootprint(source string, chunk *vm.Chunk) int64 {
	return sourceFootprint(len(source)) + int64(max(chunk.Footprint(), chunk.Size()-len(source)))
}

// copySource returns a copy of an argument that is about to be compiled.
func copySource(c *core.Ctx, source []byte, tooLarge error) (string, error) {
	if sourceFootprint(len(source)) > c.Shares().Code {
		return "", tooLarge
	}
	c.VisitBytes(len(source))
	c.Borrow(int64(len(source)))
	return string(source), nil
}
