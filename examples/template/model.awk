# Weeks until a patient walks unaided. Arguments: age, treatment, seed.
BEGIN {
    age = ARGV[1]; treatment = ARGV[2]; srand(ARGV[3])
    weeks = treatment == "surgery" ? 6 + (age - 50) * 0.4 : 14 + (age - 50) * 0.1
    print "simulating " treatment " at " age  # only the last line is read
    print weeks * (0.6 + 0.8 * rand())
}
