package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/raftnode"
)

// clusterStatus is what `redoubt status --json` prints.
type clusterStatus struct {
	Cluster string            `json:"cluster"`
	Leader  string            `json:"leader"` // empty if no leader has a quorum
	Members []raftnode.Member `json:"members"`
	Shards  []shardSummary    `json:"shards,omitempty"`
	raftnode.Overview
}

// check fails if the cluster, or a part of it, serves no commands.
func (s clusterStatus) check() error {
	if s.Leader == "" {
		return errors.New("the cluster has no leader")
	}
	return checkLeaders(s.Shards)
}

func statusCommand() *cobra.Command {
	var client clientOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the members of a cluster",
		Long:  "Show the members of a cluster. The exit code is 1 if it, or one of its shards, has no leader.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := fetchStatus(cmd.Context(), client)
			if err != nil {
				return err
			}
			if asJSON {
				err = printJSON(cmd.OutOrStdout(), status)
			} else {
				err = printMembers(cmd.OutOrStdout(), status.Members, status.Shards)
				printOverview(cmd.OutOrStdout(), status.Overview)
			}
			return cmp.Or(err, status.check())
		},
	}
	client.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func fetchStatus(ctx context.Context, o clientOptions) (status clusterStatus, err error) {
	client, err := o.connect(ctx)
	if err != nil {
		return status, err
	}
	defer func() { err = errors.Join(err, client.Close()) }()
	text, err := client.Do(ctx, "redoubt", "status").Text()
	if err != nil {
		return status, fmt.Errorf("%s: %w", client.Options().Addr, err)
	}
	err = json.Unmarshal([]byte(text), &status.Members)
	status.Overview = raftnode.OverviewOf(status.Members)
	status.Shards = summarizeShards(status.Members)
	status.Warnings = append(status.Warnings, shardWarnings(status.Shards)...)
	var term uint64
	for _, m := range status.Members {
		if status.Cluster = cmp.Or(status.Cluster, m.Cluster); m.Role == "leader" && m.Term > term {
			status.Leader, term = m.Name, m.Term
		}
	}
	return status, err
}

func printJSON(w io.Writer, value any) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

func printMembers(w io.Writer, members []raftnode.Member, shards []shardSummary) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	endRow := func(leads string) {
		if len(shards) > 0 {
			fmt.Fprint(table, "\t", leads)
		}
		fmt.Fprintln(table)
	}
	fmt.Fprint(table, "NAME\tROLE\tADDR\tPEER ADDR\tTERM\tAPPLIED\tSNAPSHOT\tVERSION\tLEVEL\tDATA")
	endRow("LEADS SHARDS")
	for _, m := range members {
		role := m.Role
		switch {
		case !m.Reachable:
			fmt.Fprintf(table, "%s\tunreachable\t-\t%s\t-\t-\t-\t-\t-\t-", m.Name, m.PeerAddr)
			endRow("-")
			continue
		case m.DivergedIndex != 0:
			role = "diverged"
		case !m.Voter:
			role = "non-voter"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%d\t%d\t%d\t%s\t%d\t%s", m.Name, role, m.Addr, m.PeerAddr, m.Term, m.AppliedIndex, m.SnapshotIndex,
			m.Version, max(m.FeatureLevel, 1), cmp.Or(worstDigests(m), "-")) // the first release reports neither
		endRow(shardsLedBy(m.Name, shards))
	}
	return table.Flush()
}

// worstDigests says how a member's data compares, in whichever of its groups that is worst.
func worstDigests(m raftnode.Member) string {
	rising, worst := []string{"ok", "unverified", "mismatch", "diverged"}, m.Digests
	for _, replica := range m.Shards() {
		if slices.Index(rising, replica.Digests) > slices.Index(rising, worst) {
			worst = replica.Digests
		}
	}
	return worst
}

func shardsLedBy(name string, shards []shardSummary) string {
	var ids []string
	for _, s := range shards {
		if s.Leader == name {
			ids = append(ids, strconv.Itoa(s.ID))
		}
	}
	return cmp.Or(strings.Join(ids, ","), "-")
}

// printOverview prints nothing while all is well, so that the table stands alone.
func printOverview(w io.Writer, o raftnode.Overview) {
	if len(o.UpgradeWaitsFor) > 0 {
		fmt.Fprintf(w, "\nThe cluster is at feature level %d. The upgrade to level %d is waiting:\n", o.FeatureLevel, o.NewestFeatureLevel)
	}
	for _, reason := range o.UpgradeWaitsFor {
		fmt.Fprintln(w, " ", reason)
	}
	for _, warning := range o.Warnings {
		fmt.Fprintln(w, "\nWARNING:", warning)
	}
}
