# Simulates a table: for each row, a rate from its prior, and two summaries of twenty exponential waits.
BEGIN {
    srand(1)
    print "rate,mean,longest"
    for (row = 0; row < 10000; row++) {
        rate = 0.2 + 4.8 * rand()
        total = longest = 0
        for (i = 0; i < 20; i++) {
            wait = -log(1 - rand()) / rate
            total += wait
            if (wait > longest) longest = wait
        }
        print rate "," total / 20 "," longest
    }
}
