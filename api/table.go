package api

import (
	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/cluster"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/engine"
)

// Table returns the commands and settings of a server, which reading a snapshot needs.
func Table() *engine.Table {
	return newCommands(admin.New(admin.Config{}), sentinel.NewService("")).Table
}

// newCommands adds the server's families to the engine's. COMMAND LIST shows them in this order.
func newCommands(a *admin.Admin, s *sentinel.Service) *conn.Commands {
	d := conn.Declarations{}
	return conn.NewCommands(d,
		conn.LoginCommands(d), admin.ClientCommands(d), conn.SessionCommands(d), admin.ACLCommands(d), a.NodeCommands(d),
		a.BackupCommands(d), admin.StatisticsCommands(d), s.Commands(d), conn.ConfigCommands(d), cluster.Commands(d),
		admin.UnsupportedCommands(d),
	)
}
