package client

import (
	"context"
	"errors"
	"time"
)

// Version is one change in the history of a path.
type Version struct {
	Change
	Revision int64
	// Time and User say when the change was made, and by whom. They are zero where the
	// server does not know, as for a change from before feature level 2.
	Time time.Time
	User string
}

// History returns up to count of the changes to path that the store keeps, newest first.
// A count of 0 means all.
func (c *Config) History(ctx context.Context, path string, count int) ([]Version, error) {
	if count < 0 {
		return nil, errors.New("the count is negative")
	}
	args := []any{"CFG.HISTORY", c.key, path}
	if count > 0 {
		args = append(args, "COUNT", count)
	}
	p := policy{repeatable: true}
	reply, err := c.client.do(ctx, p, append(args, "DETAILS")...)
	if isUnsupported(err) {
		reply, err = c.client.do(ctx, p, args...)
	}
	if err != nil {
		return nil, err
	}
	rows, ok := reply.([]any)
	if !ok {
		return nil, unexpected(reply)
	}
	versions := make([]Version, len(rows))
	for i, row := range rows {
		versions[i], err = parseVersion(row)
		if err != nil {
			return nil, err
		}
	}
	return versions, nil
}

// parseVersion reads a change, with or without its details.
func parseVersion(row any) (v Version, err error) {
	var kind string
	var unixMillis int64
	fields := []any{&v.Revision, &kind, &v.Path, &v.Value}
	if elements, _ := row.([]any); len(elements) > len(fields) {
		fields = append(fields, &unixMillis, &v.User)
	}
	err = scan(row, fields...)
	v.Deleted, v.Expired = kind != "set", kind == "expire"
	if unixMillis != 0 {
		v.Time = time.UnixMilli(unixMillis)
	}
	return v, err
}
