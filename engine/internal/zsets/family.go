package zsets

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

// Family declares the sorted-set commands.
func Family() core.Family {
	return core.Family{
		Group:    "sorted-set",
		Commands: slices.Concat(memberCommands(), rangeCommands(), popCommands(), combiningCommands()),
		Kinds:    []core.Kind{kind()},
		Settings: []*core.Setting{maxPackedEntries, maxPackedValue},
	}
}

func memberCommands() []*core.Command {
	const grows, looks = core.Write | core.DenyOOM | core.Fast, core.ReadOnly | core.Fast
	read := declare.Key("RO access")
	return []*core.Command{
		{
			Name: "zadd", Arity: -4, Flags: grows, Keys: declare.Key("RW update"), Since: "1.2.0",
			Syntax:  "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
			Summary: "Add members to a sorted set, or change their scores.", Growth: zaddGrowth, Handler: zadd,
		},
		{
			Name: "zincrby", Arity: 4, Flags: grows, Keys: declare.Key("RW access update"), Since: "1.2.0",
			Syntax: "key increment member", Summary: "Add to a member's score, which starts at zero.", Growth: zaddGrowth, Handler: zincrby,
		},
		{
			Name: "zrem", Arity: -3, Flags: core.Write | core.Fast, Keys: declare.Key("RW delete"), Since: "1.2.0",
			Syntax: "key member [member ...]", Summary: "Take members out of a sorted set.", Handler: zrem,
		},
		{
			Name: "zcard", Arity: 2, Flags: looks, Keys: declare.Key("RO"), Since: "1.2.0",
			Syntax: "key", Summary: "Count a sorted set's members.", Handler: zcard,
		},
		{
			Name: "zscore", Arity: 3, Flags: looks, Keys: read, Since: "1.2.0",
			Syntax: "key member", Summary: "Get a member's score.", Handler: zscore,
		},
		{
			Name: "zmscore", Arity: -3, Flags: looks, Keys: read, Since: "6.2.0",
			Syntax: "key member [member ...]", Summary: "Get the scores of several members.", Handler: zmscore,
		},
		{
			Name: "zrank", Arity: -3, Flags: looks, Keys: read, Since: "2.0.0",
			Syntax: "key member [WITHSCORE]", Summary: "Get a member's position, counted from the lowest score.", Handler: zrank(lowest),
		},
		{
			Name: "zrevrank", Arity: -3, Flags: looks, Keys: read, Since: "2.0.0",
			Syntax: "key member [WITHSCORE]", Summary: "Get a member's position, counted from the highest score.", Handler: zrank(highest),
		},
		{
			Name: "zrandmember", Arity: -2, Flags: core.ReadOnly, Keys: read, Since: "6.2.0",
			Syntax: "key [count [WITHSCORES]]", Summary: "Pick members at random; a negative count allows repeats.", Handler: zrandmember,
		},
		{
			Name: "zscan", Arity: -3, Flags: core.ReadOnly, Keys: read, Since: "2.8.0",
			Syntax: "key cursor [MATCH pattern] [COUNT count]", Summary: "Walk through a sorted set, a few members at a time.", Handler: zscan,
		},
	}
}

func rangeCommands() []*core.Command {
	read, trim := declare.Key("RO access"), declare.Key("RW delete")
	return []*core.Command{
		{
			Name: "zrange", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "1.2.0",
			Syntax:  "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
			Summary: "List the members between two ranks, scores or names.", Handler: zrange(rangeForm{general: true}),
		},
		{
			Name: "zrangestore", Arity: -5, Flags: core.Write | core.DenyOOM, Keys: declare.Key("OW update", "RO access"), Since: "6.2.0",
			Syntax:  "dst src min max [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
			Summary: "Save what ZRANGE would list as a sorted set.", Handler: zrange(rangeForm{general: true, stores: true}),
		},
		{
			Name: "zrevrange", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "1.2.0",
			Syntax:  "key start stop [WITHSCORES]",
			Summary: "List the members between two ranks, counted from the highest score.", Handler: zrange(rangeForm{reverse: true}),
		},
		{
			Name: "zrangebyscore", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "1.0.5",
			Syntax:  "key min max [WITHSCORES] [LIMIT offset count]",
			Summary: "List the members between two scores, lowest first.", Handler: zrange(rangeForm{by: byScore}),
		},
		{
			Name: "zrevrangebyscore", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "2.2.0",
			Syntax:  "key max min [WITHSCORES] [LIMIT offset count]",
			Summary: "List the members between two scores, highest first.", Handler: zrange(rangeForm{by: byScore, reverse: true}),
		},
		{
			Name: "zrangebylex", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "2.8.9",
			Syntax:  "key min max [LIMIT offset count]",
			Summary: "List the members between two names, when all scores are equal.", Handler: zrange(rangeForm{by: byName}),
		},
		{
			Name: "zrevrangebylex", Arity: -4, Flags: core.ReadOnly, Keys: read, Since: "2.8.9",
			Syntax:  "key max min [LIMIT offset count]",
			Summary: "List the members between two names backwards, when all scores are equal.", Handler: zrange(rangeForm{by: byName, reverse: true}),
		},
		{
			Name: "zcount", Arity: 4, Flags: core.ReadOnly | core.Fast, Keys: read, Since: "2.0.0",
			Syntax: "key min max", Summary: "Count the members between two scores.", Handler: zcount(byScore),
		},
		{
			Name: "zlexcount", Arity: 4, Flags: core.ReadOnly | core.Fast, Keys: read, Since: "2.8.9",
			Syntax: "key min max", Summary: "Count the members between two names, when all scores are equal.", Handler: zcount(byName),
		},
		{
			Name: "zremrangebyrank", Arity: 4, Flags: core.Write, Keys: trim, Since: "2.0.0",
			Syntax: "key start stop", Summary: "Take out the members between two ranks.", Handler: zremrange(byRank),
		},
		{
			Name: "zremrangebyscore", Arity: 4, Flags: core.Write, Keys: trim, Since: "1.2.0",
			Syntax: "key min max", Summary: "Take out the members between two scores.", Handler: zremrange(byScore),
		},
		{
			Name: "zremrangebylex", Arity: 4, Flags: core.Write, Keys: trim, Since: "2.8.9",
			Syntax: "key min max", Summary: "Take out the members between two names, when all scores are equal.", Handler: zremrange(byName),
		},
	}
}

func popCommands() []*core.Command {
	const takes, waits = "RW access delete", core.Write | core.Fast | core.Blocking
	untilTimeout := []core.KeySpec{{Flags: takes, Index: 1, Last: -2}}
	return []*core.Command{
		{
			Name: "zpopmin", Arity: -2, Flags: core.Write | core.Fast, Keys: declare.Key(takes), Since: "5.0.0",
			Syntax: "key [count]", Summary: "Take the members with the lowest scores.", Handler: zpop(lowest),
		},
		{
			Name: "zpopmax", Arity: -2, Flags: core.Write | core.Fast, Keys: declare.Key(takes), Since: "5.0.0",
			Syntax: "key [count]", Summary: "Take the members with the highest scores.", Handler: zpop(highest),
		},
		{
			Name: "bzpopmin", Arity: -3, Flags: waits, Keys: untilTimeout, Since: "5.0.0",
			Syntax:  "key [key ...] timeout",
			Summary: "Take the lowest member of the first sorted set that has one, or wait for one.", Handler: bzpop(lowest),
		},
		{
			Name: "bzpopmax", Arity: -3, Flags: waits, Keys: untilTimeout, Since: "5.0.0",
			Syntax:  "key [key ...] timeout",
			Summary: "Take the highest member of the first sorted set that has one, or wait for one.", Handler: bzpop(highest),
		},
		{
			Name: "zmpop", Arity: -4, Flags: core.Write, Keys: []core.KeySpec{{Flags: takes, Index: 1, Counted: true}}, Since: "7.0.0",
			Syntax:  "numkeys key [key ...] <MIN | MAX> [COUNT count]",
			Summary: "Take members from one end of the first sorted set that has any.", Handler: zmpop,
		},
		{
			Name: "bzmpop", Arity: -5, Flags: core.Write | core.Blocking, Keys: []core.KeySpec{{Flags: takes, Index: 2, Counted: true}}, Since: "7.0.0",
			Syntax:  "timeout numkeys key [key ...] <MIN | MAX> [COUNT count]",
			Summary: "Take members from one end of the first sorted set that has any, or wait for some.", Handler: zmpop,
		},
	}
}

func combiningCommands() []*core.Command {
	const (
		stores  = core.Write | core.DenyOOM
		inputs  = "numkeys key [key ...]"
		weighed = inputs + " [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>]"
	)
	read := []core.KeySpec{{Flags: "RO access", Index: 1, Counted: true}}
	stored := []core.KeySpec{{Flags: "OW update", Index: 1}, {Flags: "RO access", Index: 2, Counted: true}}
	return []*core.Command{
		{
			Name: "zunion", Arity: -3, Flags: core.ReadOnly, Keys: read, Since: "6.2.0",
			Syntax: weighed + " [WITHSCORES]", Summary: "List the members found in any of the sets.", Handler: listCombined(union),
		},
		{
			Name: "zunionstore", Arity: -4, Flags: stores, Keys: stored, Since: "2.0.0",
			Syntax: "destination " + weighed, Summary: "Save the members found in any of the sets.", Handler: storeCombined(union),
		},
		{
			Name: "zinter", Arity: -3, Flags: core.ReadOnly, Keys: read, Since: "6.2.0",
			Syntax: weighed + " [WITHSCORES]", Summary: "List the members found in all of the sets.", Handler: listCombined(intersection),
		},
		{
			Name: "zinterstore", Arity: -4, Flags: stores, Keys: stored, Since: "2.0.0",
			Syntax: "destination " + weighed, Summary: "Save the members found in all of the sets.", Handler: storeCombined(intersection),
		},
		{
			Name: "zintercard", Arity: -3, Flags: core.ReadOnly, Keys: read, Since: "7.0.0",
			Syntax: inputs + " [LIMIT limit]", Summary: "Count the members found in all of the sets.", Handler: zintercard,
		},
		{
			Name: "zdiff", Arity: -3, Flags: core.ReadOnly, Keys: read, Since: "6.2.0",
			Syntax: inputs + " [WITHSCORES]", Summary: "List the members found only in the first set.", Handler: listCombined(difference),
		},
		{
			Name: "zdiffstore", Arity: -4, Flags: stores, Keys: stored, Since: "6.2.0",
			Syntax: "destination " + inputs, Summary: "Save the members found only in the first set.", Handler: storeCombined(difference),
		},
	}
}
