package torture

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
	"github.com/redoubt-kv/redoubt/integration/internal/faultnet"
	shared "github.com/redoubt-kv/redoubt/integration/internal/workload"
)

const (
	// Service must resume within recoveryTicks of healing: 5 s, less any time for
	// which the machine stalled the harness itself.
	recoveryTick  = 50 * time.Millisecond
	recoveryTicks = 100
)

// rig is a cluster whose links, disks and clocks can be broken. One goroutine
// breaks and heals it.
type rig struct {
	*cluster.Cluster
	dir    string
	layout shared.Layout
	bolt   bool // whether that is the log store
	net    *faultnet.Network
	disks  map[*cluster.Node]*faultdisk.Disk
	rng    *rand.Rand

	// Nodes that may stop by themselves, since their disk fails or was damaged.
	failing, damaged map[*cluster.Node]bool
}

func startRig(config cluster.Config, seed uint64) (r *rig, err error) {
	if config.Binary == "" {
		if config.Binary, err = soundProgram(); err != nil {
			return nil, err
		}
	}
	r = &rig{
		layout: shared.LayoutOf(config.Shards), bolt: slices.Contains(config.Flags, "bolt"),
		net: faultnet.New(), disks: map[*cluster.Node]*faultdisk.Disk{}, rng: rand.New(rand.NewPCG(seed, 0)),
		failing: map[*cluster.Node]bool{}, damaged: map[*cluster.Node]bool{},
	}
	if r.dir, err = os.MkdirTemp("", "torture-"); err == nil {
		r.dir, err = filepath.EvalSymlinks(r.dir)
	}
	config.Dir = r.dir
	setup := config.Setup
	config.Setup = func(n *cluster.Node) (err error) {
		r.disks[n] = faultdisk.New(n.Dir)
		n.AdvertisedPeer, err = r.net.Proxy(n.Name, n.PeerAddr, n.Pid)
		if err == nil && setup != nil {
			err = setup(n)
		}
		return err
	}
	config.BeforeStart = func(n *cluster.Node) error { return r.disks[n].TrapThread() }
	if err == nil {
		r.Cluster, err = cluster.Start(config)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	return r, nil
}

// logSuffix ends the names of the files that hold the log's entries.
func (r *rig) logSuffix() string {
	if r.bolt {
		return "log.db"
	}
	return ".seg"
}

func (r *rig) close() {
	if r.Cluster != nil {
		r.Close()
	}
	r.net.Close()
	for _, d := range r.disks {
		d.Close()
	}
	_ = os.RemoveAll(r.dir) // a temporary directory
}

// keep kills the nodes, and copies their logs and data to a new folder under artifacts/.
func (r *rig) keep(name string) (dir string, err error) {
	cluster.Kill(r.Nodes()...)
	root, err := cluster.Root()
	if err != nil {
		return "", err
	}
	dir = filepath.Join(root, "artifacts", strings.ReplaceAll(name, "/", "-")+time.Now().Format("-20060102-150405.000"))
	return dir, os.CopyFS(dir, os.DirFS(r.dir))
}

// link sets the calls from each of callers to each of callees.
func (r *rig) link(callers, callees []*cluster.Node, link faultnet.Link) {
	for _, caller := range callers {
		for _, callee := range callees {
			r.net.Set(caller.Name, callee.Name, link)
		}
	}
}

// cut lets nothing pass between two sets of nodes.
func (r *rig) cut(a, b []*cluster.Node) {
	dead := faultnet.Link{Requests: faultnet.Flow{Hold: true}, Replies: faultnet.Flow{Hold: true}}
	r.link(a, b, dead)
	r.link(b, a, dead)
}

func (r *rig) isolate(nodes ...*cluster.Node) { r.cut(nodes, without(r.Nodes(), nodes...)) }

func (r *rig) shiftClock(n *cluster.Node, by time.Duration) error {
	path := n.Dir + ".clock"
	return errors.Join(os.WriteFile(path+".new", []byte(by.String()), 0o644), os.Rename(path+".new", path))
}

// cutPower kills nodes at one moment. What they had not synced survives by chance.
func (r *rig) cutPower(survival float64, nodes ...*cluster.Node) (err error) {
	cluster.Kill(nodes...)
	for _, n := range nodes {
		r.disks[n].Set(faultdisk.Fault{})
		err = errors.Join(err, r.disks[n].LosePower(r.rng, survival))
	}
	return err
}

func (r *rig) wipe(n *cluster.Node) error {
	defer r.disks[n].Settle()
	return n.Wipe()
}

// crashes reports the nodes that stopped without cause.
func (r *rig) crashes() (err error) {
	for _, n := range r.Nodes() {
		if !r.failing[n] {
			err = errors.Join(err, n.Crashed())
		}
	}
	return err
}

// heal undoes every fault, and waits until the cluster is whole again.
func (r *rig) heal() (recovery time.Duration, err error) {
	if err := r.crashes(); err != nil {
		return 0, err
	}
	r.net.Heal()
	for _, n := range r.Nodes() {
		if err := r.repair(n); err != nil {
			return 0, err
		}
	}
	if err := r.StartAll(); err != nil {
		return 0, err
	}
	healed := time.Now()
	if err := r.awaitRecovery(); err != nil {
		return 0, errors.Join(err, r.crashes())
	}
	return time.Since(healed), cluster.Eventually(r.whole)
}

// repair does what the node's own messages would tell an operator to.
func (r *rig) repair(n *cluster.Node) error {
	if err := r.shiftClock(n, 0); err != nil {
		return err
	}
	if r.failing[n] {
		if err := r.cutPower(0.5, n); err != nil {
			return err
		}
	}
	r.disks[n].Set(faultdisk.Fault{})
	n.Resume()
	damaged := r.damaged[n]
	delete(r.failing, n)
	delete(r.damaged, n)
	if !damaged {
		return nil
	}
	logged := len(n.Log())
	err := n.Start()
	namesFile := regexp.MustCompile(`redoubt: (opening shard \d+: )?` + regexp.QuoteMeta(n.Dir))
	if said := n.Log()[logged:]; err != nil && namesFile.MatchString(said) && strings.Contains(said, " is damaged") {
		return r.wipe(n)
	}
	return err
}

// awaitRecovery waits for a write to succeed in every group, through every node.
func (r *rig) awaitRecovery() error {
	nodes := r.Nodes()
	return inParallel(r.groups(), func(group int) error {
		served := awaitWrites(nodes, r.probe(group), demand{nodes: len(nodes), ticks: recoveryTicks})
		if len(served) < len(nodes) {
			return fmt.Errorf("no service of group %d through %s within %v of healing", group, names(without(nodes, served...)), recoveryTicks*recoveryTick)
		}
		return nil
	})
}

// whole returns nil once every node is a voter in every group, and knows that all are.
func (r *rig) whole() error {
	nodes := r.Nodes()
	for _, n := range nodes {
		info, err := n.Info("raft")
		if err != nil {
			return errors.Join(err, n.Crashed())
		}
		if size := int64(len(nodes)); info.Int("raft_voters") != size || info.Int("raft_members") != size {
			return fmt.Errorf("%s counts %s voters and %s members, of %d", n.Name, info["raft_voters"], info["raft_members"], size)
		}
		if err := n.IsVoter(); err != nil {
			return err
		}
	}
	return r.shardsWhole()
}

// replicasAgree compares the digests at rest, and asks whether the background
// comparison has ever seen two differ.
func (r *rig) replicasAgree() error {
	if _, err := r.EqualDigests(); err != nil {
		return err
	}
	for _, n := range r.Nodes() {
		if strings.Contains(n.Log(), "digest mismatch") {
			return fmt.Errorf("%s logged a digest mismatch", n.Name)
		}
	}
	return nil
}

func without(nodes []*cluster.Node, gone ...*cluster.Node) []*cluster.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *cluster.Node) bool { return slices.Contains(gone, n) })
}

func names(nodes []*cluster.Node) (list []string) {
	for _, n := range nodes {
		list = append(list, n.Name)
	}
	return list
}
