package cluster

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
)

// Backup asks for an RDB file as redis-cli --rdb does, after which the node hangs up.
// An error reply is a ReplyError.
func (c *Conn) Backup() ([]byte, error) {
	r, err := c.Do("REPLCONF", "rdb-only", "1")
	if err == nil {
		err = r.Err()
	}
	if err == nil {
		err = c.Send([]string{"SYNC"})
	}
	if err == nil {
		err = c.socket.SetReadDeadline(time.Now().Add(c.Timeout))
	}
	line := ""
	for err == nil && line == "" { // an empty line is a sign of life
		line, err = c.in.ReadString('\n')
		line = strings.TrimSpace(line)
	}
	if err != nil {
		return nil, err
	}
	if line[0] == '-' {
		return nil, ReplyError(line[1:])
	}
	size, err := strconv.Atoi(line[1:])
	if line[0] != '$' || err != nil || size < 0 {
		return nil, fmt.Errorf("%w: %.100q", ErrMalformed, line)
	}
	file := make([]byte, size)
	_, err = io.ReadFull(c.in, file)
	return file, err
}
