package commandinfo

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
)

const manualIntroduction = `# Commands

This page is generated from the command table by ` + "`make docs`" + `. Replies and errors are those of Redis 7.2; [compatibility.md](compatibility.md) lists the differences.

| Runs | Meaning |
|---|---|
| log | On every node, from the Raft log, once a majority has it on disk |
| read | On the leader after a quorum check, or on the client's node after ` + "`READONLY`" + ` or with tracking. Writes nothing |
| read here | On the client's node, once it has caught up |
| node | On the client's node, without the log |

Some options move a command. A read goes through the log when it blocks, stores a result, or shares a pipeline with a write. A script or transaction that only reads stays out of it.
`

// Manual returns the page that lists all commands and settings, in Markdown.
func Manual(table *engine.Table) string {
	groups := map[string][]*engine.Command{}
	for _, cmd := range table.Commands {
		if cmd.Subcommands == nil || cmd.Arity == -1 {
			groups[cmd.Group] = append(groups[cmd.Group], cmd)
		}
		groups[cmd.Group] = append(groups[cmd.Group], cmd.Subcommands...)
	}
	names, page := slices.Sorted(maps.Keys(groups)), []byte(manualIntroduction+"\n")
	for _, name := range names {
		page = fmt.Appendf(page, "[%s](#%s), ", name, name)
	}
	page = append(page, "[settings](#settings)\n"...)
	for _, name := range names {
		page = fmt.Appendf(page, "\n## %s\n\n| Command | Summary | Runs |\n|---|---|---|\n", strings.ToUpper(name[:1])+name[1:])
		for _, cmd := range groups[name] {
			usage := strings.ToUpper(strings.ReplaceAll(cmd.FullName, "|", " ")) + " " + cmd.Syntax
			page = append(page, row(code(usage), prose(cmd.Summary), place(cmd))...)
		}
	}
	page = append(page, "\n## Settings\n\n`CONFIG SET` changes these on all nodes, durably.\n\n| Setting | Default | Summary |\n|---|---|---|\n"...)
	for _, s := range table.Settings {
		page = append(page, row(strings.TrimSpace(code(s.Name)+" "+code(s.Alias)), code(s.Default), prose(s.Summary))...)
	}
	return string(page)
}

func row(cells ...string) string {
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(cell, "|", `\|`)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func code(text string) string {
	if text = strings.TrimSpace(text); text == "" {
		return ""
	}
	return "`" + text + "`"
}

func prose(text string) string { return strings.NewReplacer("<", `\<`, "*", `\*`).Replace(text) }

// place says where a call without options runs.
func place(cmd *engine.Command) string {
	args := slices.Repeat([][]byte{[]byte("0")}, max(cmd.Arity, -cmd.Arity))
	switch cmd.RouteOf(args) {
	case engine.Logged:
		return "log"
	case engine.Read:
		return "read"
	case engine.ReadHere:
		return "read here"
	}
	return "node"
}
