import java.net.URI;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import java.util.concurrent.Callable;
import java.util.concurrent.FutureTask;
import java.util.function.BiConsumer;
import java.util.function.ToLongFunction;
import java.util.stream.Stream;

/** The program's side of the steps in libraries_test.go. */
record Scenario(String mode, List<URI> addrs) {
    static final long PATIENCE_SECONDS = 60;

    interface Program {
        void run(Scenario scenario) throws Exception;
    }

    /** Exits when the program is done, which the clients' threads would prevent. */
    static void run(String[] args, Program program) {
        try {
            program.run(new Scenario(args[0], Arrays.stream(args[1].split(",")).map(addr -> URI.create("redis://" + addr)).toList()));
        } catch (Exception | AssertionError e) {
            e.printStackTrace();
            System.exit(1);
        }
        System.out.println("step: passed");
        System.exit(0);
    }

    boolean direct() {
        return mode.equals("direct");
    }

    static List<String> inEachShard(String key) {
        return Stream.of("{b}", "{c}", "{d}", "{a}").map(tag -> key + tag).toList();
    }

    static void equal(Object got, Object want) {
        if (!Objects.equals(got, want)) {
            throw new AssertionError("got " + got + ", want " + want);
        }
    }

    static void eventually(String what, Callable<Boolean> holds) throws Exception {
        for (long start = System.nanoTime(); !holds.call(); Thread.sleep(100)) {
            if (System.nanoTime() - start > PATIENCE_SECONDS * 1_000_000_000) {
                throw new AssertionError("still waiting for " + what);
            }
        }
    }

    static <T> FutureTask<T> inThread(Callable<T> work) {
        var task = new FutureTask<>(work);
        new Thread(task).start();
        return task;
    }

    /** Adds to each of the sets until the input ends, and checks that no member was lost. */
    static void writeThroughFailover(List<String> sets, BiConsumer<String, String> add, ToLongFunction<String> size) throws Exception {
        var input = inThread(System.in::read);
        System.out.println("step: ready");
        long count = 0;
        for (boolean ended = false; !ended; count++) {
            Thread.sleep(100);
            ended = input.isDone();
            String member = Long.toString(count);
            eventually("a write", () -> {
                try {
                    sets.forEach(set -> add.accept(set, member));
                    return true;
                } catch (RuntimeException e) {
                    System.out.println("retry: " + e);
                    return false;
                }
            });
        }
        for (String set : sets) {
            equal(size.applyAsLong(set), count);
        }
    }
}
