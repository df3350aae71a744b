import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import java.util.stream.Collectors;
import redis.clients.jedis.exceptions.JedisDataException;

/** Drives the code of docs/examples.md, as examples_test.go describes. */
record UseExamples(String name, Path journal) {
    interface Part {
        void run(Nodes nodes) throws Exception;
    }

    public static void main(String[] args) {
        var program = new UseExamples(args[0], Path.of(args[1]));
        for (Part part : List.<Part>of(program::keep, program::contend, program::follow)) {
            new Thread(() -> {
                try {
                    part.run(new Nodes(Arrays.copyOfRange(args, 2, args.length)));
                } catch (Exception e) {
                    e.printStackTrace();
                    System.exit(1);
                }
            }).start();
        }
    }

    /** One write, so that what goes to standard error cannot land within the line. */
    static void say(String line) {
        System.out.print(line + "\n");
    }

    void keep(Nodes nodes) throws Exception {
        while (true) {
            try (var lock = new FencedLock(nodes, "kept:" + name)) {
                say("lock: held " + lock.token());
                lock.ended.get();
                say("lock: lost " + lock.token());
                try {
                    lock.write("SET", "late", name);
                } catch (JedisDataException e) {
                    say("lock: " + e.getMessage().split(" ")[0] + " " + lock.token());
                }
            }
        }
    }

    void contend(Nodes nodes) throws Exception {
        while (true) {
            try (var lock = new FencedLock(nodes, "shared")) {
                for (String step : List.of("enter", "leave")) {
                    String line = step + " " + lock.token() + " " + name;
                    Files.writeString(journal, line + "\n", StandardOpenOption.APPEND);
                    lock.write("RPUSH", "journal", line);
                    Thread.sleep(20);
                }
            }
        }
    }

    void follow(Nodes nodes) throws Exception {
        new Watcher().watch(nodes, "app", "db/", rows -> show("entry", rows), rows -> show("change", rows));
    }

    static void show(String label, List<?> rows) {
        for (Object row : rows) {
            var words = ((List<?>) row).stream().filter(Objects::nonNull).map(String::valueOf);
            say("config: " + label + " " + words.collect(Collectors.joining(" ")));
        }
    }
}
