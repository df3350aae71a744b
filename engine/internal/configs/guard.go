package configs

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

const errConflict core.Error = "CONFLICT the path has another revision"

func guard(c *core.Ctx, args [][]byte) error {
	c.Out.OK()
	if c.Queued() {
		return nil // EXEC asked before it began, and has perhaps changed the path since
	}
	return checkRevision(c, args)
}

func agrees(c *core.Ctx, args [][]byte) bool {
	_, err := parseGuard(args)
	if err != nil {
		c.AbortTransaction(err)
	}
	return checkRevision(c, args) == nil
}

func parseGuard(args [][]byte) (expected options, err error) {
	if err := checkPath(args[2]); err != nil {
		return expected, err
	}
	expected.hasIfRev = true
	expected.ifRevision, err = parseRevision(args[3])
	return expected, err
}

func checkRevision(c *core.Ctx, args [][]byte) error {
	expected, err := parseGuard(args)
	if err != nil {
		return err
	}
	e, found := c.Peek(args[1])
	s, ok := e.Value().(*store)
	if found && !ok {
		return core.ErrWrongType
	}
	path := nocopy.String(args[2])
	c.Visit(s.searchSteps(path))
	if !expected.expects(s.current(path)) {
		return errConflict
	}
	return nil
}
