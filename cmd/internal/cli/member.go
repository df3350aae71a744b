package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

func memberCommand() *cobra.Command {
	list := statusCommand()
	list.Use, list.Short = "list", "Show the members, as redoubt status does"
	return group("member", "List, remove and promote members", list,
		orderCommand("remove NAME", "Remove a member, unless that would lose the quorum", cobra.ExactArgs(1), "Removed."),
		orderCommand("promote NAME", "Give a non-voter that has caught up a vote", cobra.ExactArgs(1), "Promoted."))
}

func leaderCommand() *cobra.Command {
	return group("leader", "Move the leadership",
		orderCommand("transfer [NAME]", "Make the named voter, or any other, the leader", cobra.MaximumNArgs(1), "Transferred."))
}

// group returns a command that only holds others, and refuses an unknown one.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(commands...)
	return cmd
}

// orderCommand sends the REDOUBT subcommand of its own name.
func orderCommand(use, short string, args cobra.PositionalArgs, done string) *cobra.Command {
	var options clientOptions
	cmd := &cobra.Command{
		Use: use, Short: short, Args: args,
		RunE: func(cmd *cobra.Command, args []string) error {
			client, err := options.connect(cmd.Context())
			if err != nil {
				return err
			}
			order := []any{"redoubt", cmd.Name()}
			for _, arg := range args {
				order = append(order, arg)
			}
			if err := errors.Join(client.Do(cmd.Context(), order...).Err(), client.Close()); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), done)
			return nil
		},
	}
	options.addFlags(cmd.Flags())
	return cmd
}
